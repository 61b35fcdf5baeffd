"""The Compose file's own commands and health checks, run as processes on real Kafka and Redis."""

import json
import subprocess
import sys

import pytest

from tests.support.deployment import services
from tests.support.monitor_process import COMMAND, environment, eventually, tailwatch


@pytest.fixture
def here(tmp_path):
    """A service's words, with the paths and addresses of this test for the container's."""

    def here(words, url=""):
        swaps = {"/data": str(tmp_path), "0.0.0.0": "127.0.0.1", "http://127.0.0.1:8750": url}
        for theirs, ours in swaps.items():
            words = [word.replace(theirs, ours) for word in words]
        return words

    return here


@pytest.fixture
def start_feed(site, here):
    started = []

    def start_feed():
        command = [*COMMAND, *here(services()["feed"]["command"])]
        started.append(subprocess.Popen(command, env=environment(TAILWATCH_BROKER=site.url)))
        return started[-1]

    yield start_feed
    for feed in started:
        feed.kill()
        feed.wait()


def test_workers_start_warm_and_outlast_a_restart_of_the_feed(site, start, start_feed, here):
    def healthy(name, url=""):
        kind, *words = here(services()[name]["healthcheck"]["test"], url)
        command = ["sh", "-c", *words] if kind == "CMD-SHELL" else [sys.executable, *words[1:]]
        return subprocess.run(command, check=False).returncode == 0

    def statuses(worker):
        reader = environment(TAILWATCH_TOKEN="read")
        result = tailwatch("status", "--json", "--url", worker.url, env=reader)
        books = json.loads(result.stdout)["books"] if result.returncode == 0 else []
        return [(book["status"], all(each["var"] for each in book["risk"])) for book in books]

    assert not healthy("feed")
    feed = start_feed()
    eventually(lambda: healthy("feed"))
    variables = {
        "TAILWATCH_BROKER": site.url,
        "TAILWATCH_REDIS": site.redis.url,
        "TAILWATCH_TOKEN": "full",
        "TAILWATCH_READ_TOKEN": "read",
    }
    workers = {}
    for name in ("worker-1", "worker-2"):
        assert set(services()[name]["environment"]) == set(variables)
        workers[name] = start(*here(services()[name]["command"]), **variables)
    for name, worker in workers.items():
        assert healthy(name, worker.ready().url)
        eventually(lambda worker=worker: statuses(worker) == [("ok", True)] * 15)

    feed.kill()
    eventually(lambda: {status for status, _ in statuses(worker)} == {"stale"})
    eventually(lambda: not healthy("feed"))
    start_feed()
    eventually(lambda: statuses(worker) == [("ok", True)] * 15)
    assert healthy("feed")
    assert not any("Traceback" in each.log for each in workers.values())
