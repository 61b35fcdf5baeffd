"""A lasting error in any background task shows in the log, in `/readyz` and in the metric."""

import re
import time

import pytest

from tests.support import chaos
from tests.support.markets import ticks_of
from tests.support.monitor_process import eventually, write_prices
from tests.support.order_desk import fill, open_market, write_desk
from tests.support.servers.redis_failover import replica_of, sentinels_of

# These call no server. tests/agents/test_supervisor.py shows that their errors stop the worker.
WITHOUT_RETRIES = {"tick_agent", "risk_agent", "reloading", "embedded_server", "backtests"}


@pytest.fixture
def saboteur(tmp_path):
    return chaos.patched(tmp_path, "from tests.support import saboteur\nsaboteur.install()\n")


def tasks_of(monitor):
    return set(re.findall(r'^tailwatch_fault\{task="(\w+)"', monitor.get("/metrics"), re.MULTILINE))


def assert_each_shows(monitor, tasks, directory, stir=lambda: None):
    for task in sorted(tasks):
        # `writing` only begins once a sender's write has failed.
        (directory / "broken").write_text("writing http" if task == "writing" else task)
        if task == "clock":  # it has no work without an open bar
            monitor.request("/ticks", {"symbol": "A", "timestamp": time.time_ns(), "price": 100})

        def reads(value, task=task):
            stir()
            return monitor.metric("tailwatch_fault", task=task) == value

        eventually(lambda: reads(1), 30, every=0.2)
        assert re.search(f'{task} is failing: [^"]*sabotage', monitor.problems())
        time.sleep(0.3)  # for more failures
        (directory / "broken").write_text("")
        eventually(lambda: reads(0), 30, every=0.2)
        assert len(re.findall(f" {task} is failing: .*sabotage", monitor.log)) == 1, monitor.log
        assert monitor.log.count(f" {task} works again") == 1, monitor.log
        monitor.ready()
    assert "Traceback" not in monitor.log


def with_short_bars(desk):
    text = desk.read_text().replace('stale_after = "1h"', 'stale_after = "1h", grace = "100ms"')
    desk.write_text('bars = ["1d", "1s"]\n' + text)
    return desk


def stirring(monitor):
    def stir():
        monitor.request("/fills", fill(str(time.time_ns()), "watched", "A", 1))  # a new peak

    return stir


def test_each_task_without_a_broker(start, redis_server, saboteur, tmp_path):
    with (
        replica_of(redis_server, tmp_path / "replica"),
        sentinels_of(redis_server, tmp_path, 1) as url,
    ):
        desk = with_short_bars(write_desk(tmp_path))
        monitor = open_market(start("run", desk, "--redis", url, **saboteur))
        tasks = tasks_of(monitor) - WITHOUT_RETRIES
        assert tasks >= {"sentinel", "tick_reader", "fill_reader", "checkpoint", "clock", "input"}
        assert_each_shows(monitor, tasks, tmp_path, stirring(monitor))


def test_each_task_that_a_broker_adds_or_changes(desk, saboteur, tmp_path):
    monitor = open_market(desk.add_worker(**saboteur))
    unchanged = {"redis_probe", "publishing", "checkpoint", "clock", "trading", "peaks"}
    tasks = tasks_of(monitor) - WITHOUT_RETRIES - unchanged
    assert tasks >= {"group", "tick_reader", "frame_reader", "kafka_probe", "writing", "requests"}
    assert_each_shows(monitor, tasks, tmp_path, stirring(monitor))


@pytest.mark.parametrize("task", ["replay", "source"])
def test_each_task_that_feeds(start, saboteur, tmp_path, task):
    rows = (("A", time.time_ns() + second * 10**8, 100.0) for second in range(-3000, 0))
    recording = write_prices(tmp_path / "ticks.csv", ticks_of(*rows))
    replay = ("run", write_desk(tmp_path), "--replay", recording, "--speed", "1")
    monitor = start(*(replay if task == "replay" else ["demo"]), **saboteur).ready()
    assert_each_shows(monitor, {task}, tmp_path)
