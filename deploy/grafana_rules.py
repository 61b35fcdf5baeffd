"""The alerts as Grafana-managed rules, in the form of a provisioning file."""

from grafana_foundation_sdk.builders import alerting, expr, prometheus
from grafana_foundation_sdk.models.alerting import RelativeTimeRange

from deploy.alerts import ALERTS, Alert
from deploy.dashboards.layout import DATA_SOURCE

FOLDER = "Tailwatch"
_GROUP = "tailwatch"
# Prometheus fires on any series, but Grafana takes a condition of 0 for false.
_ANY_SERIES = "is_number($A) || is_nan($A) || is_inf($A)"
_VALUE = '{{ printf "%.12g" $values.A.Value }}'


def rule_groups() -> dict[str, object]:
    rules = [_rule(alert) for alert in ALERTS]
    group = {"orgId": 1, "name": _GROUP, "folder": FOLDER, "interval": "10s", "rules": rules}
    return {"apiVersion": 1, "groups": [group]}


def _rule(alert: Alert) -> dict[str, object]:
    """Grafana expands `$` in a rule's labels, but not in its annotations or queries."""
    figure = (
        alerting.Query("A")
        .datasource_uid(str(DATA_SOURCE.uid))
        .relative_time_range(RelativeTimeRange(from_val=600, to=0))
        .model(prometheus.Dataquery().ref_id("A").expr(alert.expr).instant())
    )
    firing = (
        alerting.Query("B")
        .datasource_uid("__expr__")
        .model(expr.TypeMath().ref_id("B").expression(_ANY_SERIES))
    )
    rule = (
        alerting.Rule(alert.name)
        .uid(alert.name)
        .queries([figure, firing])
        .condition("B")
        .for_val(alert.hold)
        .no_data_state("OK")  # a quiet rule returns no series
        .exec_err_state("Error")
        .labels({"severity": alert.severity})
        .annotations(
            {"summary": alert.summary.replace("{value}", _VALUE), "runbook": alert.runbook}
        )
        .build()
    )
    # The HTTP API wants these on each rule. A file has them on the group.
    return {k: v for k, v in rule.to_json().items() if k not in ("folderUID", "orgID", "ruleGroup")}
