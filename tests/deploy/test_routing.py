"""The shipped routing, on a real Alertmanager: one cause gives one message."""

import re
import subprocess

import pytest
import yaml

from deploy.alerts import ALERTS
from riskcore.times import parse_duration
from tests.support.deployment import DEPLOY, read_yaml
from tests.support.monitor_process import eventually
from tests.support.servers.prometheus_server import AlertmanagerServer, program
from tests.support.servers.webhook import hurried_routing, receiver

pytestmark = pytest.mark.slow

BY_NAME = {alert.name: alert for alert in ALERTS}
BOOKS = [f"b{number}" for number in range(50)]


def alert(name, **labels):
    return {"alertname": name, "severity": BY_NAME[name].severity, **labels}


def of_books(names, books=BOOKS):
    return [alert(name, book=book) for name in names.split() for book in books]


def of_monitor(names):
    return [alert(name) for name in names.split()]


STALE = of_books("StaleFeed LimitUnknown")
ELSEWHERE = alert("LimitViolated", book="other")
# What each cause raises, the alerts in its one message, and a critical one with another cause.
CAUSES = {
    "a dead feed": (STALE, "StaleFeed", ELSEWHERE),
    "a dead source": (
        [alert("SourceDown"), *STALE, *of_books("LowCoverage", ["partly"])],
        "SourceDown StaleFeed",
        ELSEWHERE,
    ),
    "a dead Redis": (
        of_monitor("DependencyDown TaskFailing SourceDown ConsumerLag CheckpointOverdue")
        + of_books("BookWithoutOwner", ["lost"])
        + STALE,
        "DependencyDown",
        alert("InputLost"),
    ),
    "a dead worker": (
        of_monitor("WorkerDown ConsumerLag CheckpointOverdue") + of_books("BookWithoutOwner"),
        "WorkerDown BookWithoutOwner",
        ELSEWHERE,
    ),
    "every worker dead": (of_monitor("MonitorDown WorkerDown"), "MonitorDown", alert("InputLost")),
    "a failover": (of_monitor("RedisLostWrites InputLost"), "RedisLostWrites InputLost", ELSEWHERE),
    "a crash": (
        of_books("VarBreach TailShapeJump VolatilityJump DayLossBeyondVar")
        + of_books("LossFarBeyondVar LimitViolated BookRestricted RedZone AmberZone", BOOKS[:20])
        + of_books("LimitWarning", BOOKS[20:]),
        "DayLossBeyondVar LossFarBeyondVar LimitViolated BookRestricted LimitWarning",
        alert("RedZone", book="other"),
    ),
    "a failed method": (
        of_books("VarBreach AmberZone") + of_books("RedZone", BOOKS[:20]),
        "RedZone AmberZone",
        ELSEWHERE,
    ),
}


def names(alerts):
    return {each["labels"]["alertname"] for each in alerts}


@pytest.mark.parametrize("cause", CAUSES)
def test_one_cause_gives_one_message_and_hides_no_other(cause, tmp_path):
    raised, told, unrelated = CAUSES[cause]
    messages = []
    with (
        receiver(messages.append) as url,
        AlertmanagerServer(tmp_path, hurried_routing(url, "500ms")) as server,
    ):
        server.send(raised)
        eventually(lambda: messages, 10)
        server.send([unrelated])
        eventually(lambda: any(each[0]["labels"] == unrelated for each in list(messages)), 10)
    assert [names(each) for each in messages] == [set(told.split()), {unrelated["alertname"]}]


def test_a_cause_mutes_the_symptoms_of_its_own_book_only(tmp_path):
    causes = of_books("StaleFeed LimitViolated RedZone", ["a"]) + of_books("LossFarBeyondVar", "b")
    symptoms = "LimitUnknown LowCoverage LimitWarning AmberZone DayLossBeyondVar"
    expected = {(name, "a") for name in symptoms.split()[:-1]}
    expected |= {("AmberZone", "b"), ("DayLossBeyondVar", "b")}
    with AlertmanagerServer(tmp_path, read_yaml("alertmanager/alertmanager.yml")) as server:
        server.send(causes + of_books(symptoms, "abc"))
        eventually(lambda: muted(server) == expected, 10)


def test_nothing_mutes_a_violation_a_restriction_a_great_loss_or_lost_input(tmp_path):
    kept = {"LimitViolated", "BookRestricted", "LossFarBeyondVar"}
    kept |= {"InputLost", "FillsRejected", "RedisLostWrites"}
    with AlertmanagerServer(tmp_path, read_yaml("alertmanager/alertmanager.yml")) as server:
        server.send([alert(name, book="a") for name in BY_NAME])
        eventually(lambda: len(muted(server)) >= 13, 10)  # the symptoms in the shipped rules
        assert not kept & {name for name, _ in muted(server)}


def muted(server):
    alerts = [each["labels"] for each in server.alerts() if each["status"]["inhibitedBy"]]
    return {(labels["alertname"], labels["book"]) for labels in alerts}


def test_a_dead_source_is_known_before_the_message_on_its_books_leaves():
    top = read_yaml("alertmanager/alertmanager.yml")["route"]
    (route,) = (each for each in top["routes"] if "SourceDown" in each["matchers"][0])
    source, books = (parse_duration(BY_NAME[name].hold) for name in ("SourceDown", "StaleFeed"))
    step = parse_duration(read_yaml("prometheus/prometheus.yml")["global"]["evaluation_interval"])
    assert source + step < books + parse_duration((top | route)["group_wait"])


def test_the_routing_is_valid_as_shipped_and_with_its_receiver_uncommented(tmp_path):
    shipped = (DEPLOY / "alertmanager/alertmanager.yml").read_text()
    (tmp_path / "shipped.yml").write_text(shipped)
    before, after = shipped.split("- name: desk")
    uncommented = before + "- name: desk" + re.sub(r"(?m)^    # ", "    ", after)
    (tmp_path / "uncommented.yml").write_text(uncommented)
    desk = yaml.safe_load(uncommented)["receivers"][0]
    assert set(desk) == {"name", "webhook_configs", "email_configs"}
    command = [program("amtool"), "check-config", "shipped.yml", "uncommented.yml"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    named = set(re.findall(r"\w+", " ".join(re.findall(r'alertname=~?"(.*?)"', shipped))))
    assert named <= set(BY_NAME)
