"""From a tick to a webhook, through the monitor and a real Prometheus and Alertmanager."""

import json
import re
import subprocess
import time

import pytest

from deploy.alerts import ALERTS
from riskcore.times import DAY, SECOND
from tests.support.deployment import read_yaml
from tests.support.markets import bar_ticks, closes
from tests.support.monitor_process import eventually, write_prices
from tests.support.servers.prometheus_server import AlertmanagerServer, PrometheusServer, program
from tests.support.servers.webhook import hurried_routing, receiver

DESK = """
bars = ["1s"]
history = ["past.csv"]
feed = { grace = "200ms", stale_after = "4s" }
[books.long]
positions = { A = 100 }
limits.exposure = { measure = "gross", max = 1e9 }
limits.stop = { measure = "loss", max = %f }
[books.short]
positions = { A = -100 }
"""


@pytest.fixture
def webhook():
    """Its URL, and the summaries received, by alert and book."""
    received = {}

    def note(alerts):
        for alert in alerts:
            key = alert["labels"]["alertname"], alert["labels"].get("book")
            received.setdefault(key, alert["annotations"]["summary"])

    with receiver(note) as url:
        yield url, received


def hurried_rules(path):
    rules = read_yaml("prometheus/rules.yml")
    for rule in rules["groups"][0]["rules"]:
        if rule["alert"] == "StaleFeed":
            rule["for"] = "2s"
    path.write_text(json.dumps(rules))
    return path


def test_crash_and_then_silence_reach_the_webhook(start, webhook, tmp_path):
    url, received = webhook
    if (until_midnight := DAY - time.time_ns() % DAY) < 60 * SECOND:
        time.sleep(until_midnight / SECOND + 2)  # the day's loss starts again at midnight
    prices, now = closes(400, 1, volatility=0.001), time.time_ns() // SECOND * SECOND
    calm = float(prices[-1, 0])
    write_prices(tmp_path / "past.csv", bar_ticks(prices, SECOND, now - 400 * SECOND))
    (tmp_path / "desk.toml").write_text(DESK % (10 * calm))  # a tenth of the book
    rules = hurried_rules(tmp_path / "rules.yml")
    monitor = start("run", "desk.toml").ready()

    def feed(price, until):
        def step():
            tick = {"symbol": "A", "timestamp": time.time(), "price": price}
            assert monitor.request("/ticks", tick)[0] == 202
            time.sleep(0.1)
            return until()

        eventually(step, 30)

    with (
        AlertmanagerServer(tmp_path, hurried_routing(url)) as alertmanager,
        PrometheusServer(tmp_path, [monitor.url], rules, alertmanager) as prometheus,
    ):
        feed(calm, until=lambda: prometheus.query("count_over_time(tailwatch_var[1m]) >= 4"))
        assert not prometheus.query("ALERTS{alertstate='firing'}")

        def receivers():
            return {a["annotations"]["summary"]: a["receivers"] for a in alertmanager.alerts()}

        breach = "long breached its 1s evt VaR at 0.99; new breaches: 1"
        feed(0.7 * calm, until=lambda: received and breach in receivers())
        assert set(received) == {("LimitViolated", "long")}
        assert receivers()[breach] == [{"name": "nobody"}]
        use = re.fullmatch(r"long violates stop, at (.*)% .*", received["LimitViolated", "long"])
        (stop,) = (each for each in monitor.get("/books/long")["limits"] if each["name"] == "stop")
        assert float(use[1]) == pytest.approx(100 * stop["utilization"], abs=0.1)

        eventually(lambda: {("StaleFeed", "long"), ("StaleFeed", "short")} <= set(received), 30)
        assert re.fullmatch(r"long is stale: .* \d+ s old", received["StaleFeed", "long"])
        (group,) = prometheus.api("rules")["groups"]
        assert {rule["health"] for rule in group["rules"]} == {"ok"}


def test_live_metrics_pass_promtool_and_hold_all_that_the_rules_read(start):
    command = [program("promtool"), "check", "metrics"]
    monitor = start("demo").ready()
    eventually(lambda: monitor.metric("tailwatch_traffic_light_zone") is not None)
    text = monitor.get("/metrics")
    result = subprocess.run(command, input=text, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    read = {name for alert in ALERTS for name in re.findall(r"tailwatch_\w+", alert.expr)}
    # It has series only while a position is estimated.
    assert "# TYPE tailwatch_book_estimated_positions gauge" in text
    read.remove("tailwatch_book_estimated_positions")
    assert not read - set(re.findall(r"^\w+", text, re.MULTILINE))
