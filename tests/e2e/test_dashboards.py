"""Every query that Grafana would send, against a real Prometheus that scrapes a real monitor."""

import math
import re
import time

import pytest

from tests.support import chaos
from tests.support.deployment import dashboards, grafana_rules, panels
from tests.support.monitor_process import eventually
from tests.support.servers.prometheus_server import PrometheusServer

# One-second periods are the only ones that are judged within a test's time.
CHOSEN = {"horizon": "1s"}


@pytest.fixture
def monitor(start, tmp_path):
    hurry = "import agents.worker.history_backtests as h\nh._PAUSE_SECONDS, h._SHARE = 1.0, 1.0\n"
    return start("demo", **chaos.patched(tmp_path, hurry)).ready()


@pytest.fixture
def prometheus(monitor, tmp_path):
    """A function that calls the HTTP API of a Prometheus that scrapes the monitor."""
    with PrometheusServer(tmp_path, [monitor.url]) as server:
        yield server.api


def variables_of(dashboard, prometheus):
    """Each variable's default, once its query offers it."""
    values = {"__rate_interval": "20s"}
    for variable in dashboard["templating"]["list"]:
        metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
        offered = eventually(
            lambda m=metric, n=label: prometheus(f"label/{n}/values", **{"match[]": m})
        )
        default = variable["current"]["value"]
        assert default in (*offered, "$__all")
        values[variable["name"]] = f"({'|'.join(offered)})" if default == "$__all" else default
    return values | CHOSEN


def figures(prometheus, target, variables):
    """The finite values of a panel's query, from series that have its legend's labels."""
    query = re.sub(r"\$(\w+)", lambda name: variables[name[1]], target["expr"])
    if target["instant"]:
        found = prometheus("query", query=query)["result"]
    else:
        now = time.time()
        found = prometheus("query_range", query=query, start=now - 4, end=now, step=1)["result"]
    for series in found:
        assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) <= set(series["metric"])
    points = (point for each in found for point in each.get("values") or [each["value"]])
    return [float(value) for _, value in points if math.isfinite(float(value))]


def test_every_panel_has_data_until_the_monitor_stops(monitor, prometheus):
    queries = {}
    for dashboard in dashboards():
        variables = variables_of(dashboard, prometheus)
        for panel in panels(dashboard):
            for target in panel["targets"]:
                queries[panel["title"], panel["type"], target["refId"]] = (target, variables)

    waiting = set(queries)
    deadline = time.monotonic() + 90  # the backtests on the history run in the background
    while waiting and time.monotonic() < deadline:
        waiting = {key for key in waiting if not figures(prometheus, *queries[key])}
        time.sleep(0.5)
    assert not waiting

    monitor.stop()
    workers = queries.pop(("Workers", "stat", "A"))
    eventually(lambda: figures(prometheus, *workers) == [0])
    shown = [key for key in queries if key[1] == "stat" and figures(prometheus, *queries[key])]
    assert not shown


def test_every_rule_is_a_query_for_series(prometheus):
    eventually(lambda: prometheus("query", query="tailwatch_var")["result"])
    for rule in grafana_rules():
        answer = prometheus("query", query=rule["data"][0]["model"]["expr"])
        assert answer["resultType"] == "vector"
