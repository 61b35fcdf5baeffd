"""The generated files are current, and follow Grafana's rules for provisioning."""

import itertools
import json
import re

import pytest

from agents.messages.source_status import SourceStatus
from agents.worker.metrics import Metrics, MetricsView
from deploy.generate import render
from riskcore.results import Tally
from tests.support.deployment import DEPLOY, dashboards, grafana_rules, panels, read_yaml


def test_committed_files_are_what_the_generator_writes():
    files = render()
    outdated = [path.name for path, text in files.items() if path.read_text("utf-8") != text]
    assert not outdated, "run make deploy-files"
    assert {path for path in (DEPLOY / "grafana").rglob("*") if path.is_file()} <= set(files)


def test_every_metric_is_on_a_dashboard_and_every_query_is_of_a_metric():
    view = MetricsView(tally=Tally(), sources=[SourceStatus(name="a", kind="b", state="up")])
    exported = re.findall(r"^# TYPE (\w+)", Metrics(lambda: view).render().decode(), re.MULTILINE)
    queries = [t["expr"] for board in dashboards() for p in panels(board) for t in p["targets"]]
    shown = re.findall(r"(tailwatch_\w+?)(?:_bucket|_sum)?\b", " ".join(queries))
    # The client library adds the time at which each histogram began, which is no measurement.
    assert set(shown) == {name for name in exported if not name.endswith("_created")}


def test_the_link_between_dashboards_is_not_in_the_menu_where_grafana_hides_it():
    for path, text in render().items():
        if path.suffix == ".json":
            [link] = json.loads(text)["links"]
            assert (link["type"], link.get("placement")) == ("dashboards", None)


def test_grafana_and_prometheus_have_the_same_rules():
    theirs = [
        (rule["alert"], rule["expr"].strip(), rule.get("for", "0s"), rule["labels"])
        for path in render()
        if path.is_relative_to(DEPLOY / "prometheus")
        for group in read_yaml(path).get("groups", ())
        for rule in group["rules"]
    ]
    ours = [
        (rule["title"], rule["data"][0]["model"]["expr"].strip(), rule["for"], rule["labels"])
        for rule in grafana_rules()
    ]
    assert ours
    assert ours == theirs


def test_rules_hold_nothing_that_grafana_would_expand_or_misread():
    for rule in grafana_rules():
        assert re.fullmatch(r"[\w-]{1,40}", rule["uid"])
        assert "$" not in str([rule["title"], rule["labels"]])
        assert rule["noDataState"] == "OK"
        assert rule["condition"] == rule["data"][1]["refId"]
        # In Grafana `$value` may be a description of every query, not a number.
        assert not re.search(r"\$value\b|\$\$|\{value\}", str(rule["annotations"]))


def test_every_query_names_the_provisioned_data_source():
    (source,) = read_yaml("grafana/provisioning/datasources/tailwatch.yaml")["datasources"]
    users = [each for board in dashboards() for each in panels(board) + board["templating"]["list"]]
    named = {each["datasource"]["uid"] for each in users}
    assert named | {rule["data"][0]["datasourceUid"] for rule in grafana_rules()} == {source["uid"]}


@pytest.mark.parametrize("dashboard", dashboards(), ids=lambda each: each["uid"])
def test_panels_are_explained_and_show_no_figure_that_has_ended(dashboard):
    for panel in panels(dashboard):
        defaults = panel["fieldConfig"]["defaults"]
        assert all([panel["title"], panel["description"], defaults["unit"], defaults["noValue"]])
        if panel["type"] == "timeseries":
            assert defaults["custom"]["spanNulls"] is False
        else:
            assert all(each["instant"] and not each["range"] for each in panel["targets"])


@pytest.mark.parametrize("dashboard", dashboards(), ids=lambda each: each["uid"])
def test_panels_fit_the_grid_without_overlapping(dashboard):
    cells = [
        cell
        for at in (panel["gridPos"] for panel in dashboard["panels"])
        for cell in itertools.product(
            range(at["x"], at["x"] + at["w"]), range(at["y"], at["y"] + at["h"])
        )
    ]
    assert len(cells) == len(set(cells))
    assert max(x for x, _ in cells) == 23
