"""Every query that Grafana would send, against a real Prometheus that scrapes a real monitor."""

import json
import math
import re
import shutil
import subprocess
import time
import urllib.request
from urllib.parse import urlencode, urlsplit

import pytest

from tests.support.deployment import dashboards, grafana_rules, panels
from tests.support.monitor_process import eventually
from tests.support.redis_server import free_port

# One-second periods are the only ones that are judged within a test's time.
CHOSEN = {"horizon": "1s"}


@pytest.fixture
def monitor(start):
    return start("demo").ready()


@pytest.fixture
def prometheus(monitor, tmp_path):
    """A function that calls the HTTP API of a Prometheus that scrapes the monitor."""
    if shutil.which("prometheus") is None:
        pytest.skip("prometheus is not on PATH")
    address, log = f"127.0.0.1:{free_port()}", tmp_path / "prometheus.log"
    job = {"job_name": "tailwatch", "static_configs": [{"targets": [urlsplit(monitor.url).netloc]}]}
    settings = {"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}
    (tmp_path / "prometheus.yml").write_text(json.dumps(settings))
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=series"]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def call(path, **parameters):
        with opener.open(f"http://{address}/api/v1/{path}?{urlencode(parameters)}") as response:
            return json.load(response)["data"]

    with log.open("w") as output:
        command = ["prometheus", *flags, f"--web.listen-address={address}"]
        process = subprocess.Popen(command, cwd=tmp_path, stderr=output)
    try:
        eventually(lambda: "Server is ready" in log.read_text())
        yield call
    finally:
        process.kill()
        process.wait()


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
    deadline = time.monotonic() + 30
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
