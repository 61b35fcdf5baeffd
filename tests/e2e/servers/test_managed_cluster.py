"""On a cluster with rights and policies it needs only what the manual lists, and names refusals."""

import json
import re
from pathlib import Path
from urllib.parse import quote

import pytest

from tests.support.chaos import frequent_checkpoints
from tests.support.monitor_process import eventually, tailwatch
from tests.support.order_desk import check, fill, held, open_market, write_desk
from tests.support.servers.kafka_server import PASSWORD, USER
from tests.support.servers.kafka_site import Site
from tests.support.servers.managed_kafka import grant, managed_server, revoke

MANUAL = Path(__file__).resolve().parents[3] / "docs" / "reference" / "kafka.md"
TOPICS = ["ticks", "fills", "frames"]


def least_rights():
    table = MANUAL.read_text().partition("## Rights")[2].partition("\n\n|")[2].partition("\n\n")[0]
    rows = re.findall(r"^\| \w+ `(PREFIX[.\w]*)` \| ([\w, ]+) \|", table, re.MULTILINE)
    assert len(rows) == 4
    return [(each, resource) for resource, operations in rows for each in operations.split(", ")]


@pytest.fixture(scope="module")
def managed_kafka(tmp_path_factory):
    server = managed_server(tmp_path_factory.mktemp("kafka"))
    server.start()
    yield server
    server.kill()


@pytest.fixture
def site(managed_kafka, redis_server, start, tmp_path):
    site = Site(start, managed_kafka, redis_server, **frequent_checkpoints(tmp_path))
    site.config = write_desk(tmp_path)
    login = f"{USER}:{quote(PASSWORD, safe='')}@127.0.0.1:{managed_kafka.sasl_port}"
    site.url = f"kafka://{login}?prefix={site.prefix}&shards=1&session_timeout=10s"
    return site


def assert_books_a_fill(site, worker, quantity):
    before = held(worker.ready(), "free").get("B", 0)
    site.produce([(None, json.dumps(fill(str(before), "free", "B", quantity)).encode())], "fills")
    eventually(lambda: held(worker, "free").get("B") == before + quantity)


def test_the_least_rights_suffice_and_each_that_is_taken_away_is_named(site):
    for topic in TOPICS:
        site.create_topic(topic)
    grant(site, *least_rights())
    worker = open_market(site.add_worker())
    while "cannot delete the records" not in worker.log:  # it takes two checkpoints
        assert_books_a_fill(site, worker, 1)
        assert held(worker, "free")["B"] < 500
    for _ in range(10):
        assert_books_a_fill(site, worker, 1)
        assert check(worker, "risky", "A", 1)["decision"] == "allow"
    assert worker.log.count("cannot delete the records") == 1
    assert worker.log.count("cannot read the settings") == len(TOPICS)
    assert "is failing" not in worker.log

    for right in least_rights():
        revoke(site, right)
        worker.request("/fills", fill(" ".join(right), "loaded", "B", 1))
        # A broker hides a topic from whoever has no right on it.
        name = right[1].replace("PREFIX", site.prefix)
        reason = rf"_AUTHORIZATION_FAILED \({name}\)|no longer shows the topic {name}"
        eventually(lambda reason=reason: re.search(reason, worker.problems()))
        assert check(worker, "risky", "A", 1)["decision"] == "deny"
        grant(site, right)
        assert_books_a_fill(site, worker, 1)
    assert "Traceback" not in worker.log


def test_topics_are_created_within_the_policy_and_a_refused_session_is_named(site):
    grant(site, *least_rights(), *(("Create", f"PREFIX.{topic}") for topic in TOPICS))
    site.url = site.url.removesuffix("&session_timeout=10s")
    worker = site.add_worker()
    eventually(lambda: "INVALID_SESSION_TIMEOUT" in worker.problems())
    assert "set session_timeout in the URL" in worker.log
    assert worker.log.count("max.message.bytes may be at most 2097152") == len(TOPICS)
    assert worker.stop() == 0
    site.url += "&session_timeout=10s"
    assert_books_a_fill(site, open_market(site.add_worker()), 5)


@pytest.mark.parametrize(
    ("anonymous", "reason"),
    [(True, "this plan has no room for another topic"), (False, "TOPIC_AUTHORIZATION_FAILED")],
)
def test_a_topic_that_cannot_be_created_is_named_with_the_brokers_reason(site, anonymous, reason):
    url = f"{site.kafka.url}?prefix=forbidden" if anonymous else site.url
    result = tailwatch("feed", "-", "--broker", url, input="")
    assert (result.returncode, reason in result.stderr) == (1, True), result.stderr
