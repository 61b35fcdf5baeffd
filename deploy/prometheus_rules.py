"""The alerts as a Prometheus rule file."""

from pathlib import Path

import yaml

from deploy.alerts import ALERTS, Alert

_FILE = Path(__file__).resolve().parent / "prometheus" / "rules.yml"
_NOTICE = "# Written by `make deploy-files`. Edit deploy/alerts.py, not this file.\n"
_VALUE = '{{ printf "%.12g" $value }}'


class _Dumper(yaml.SafeDumper):
    """Keeps the lines of a long query."""

    def represent_scalar(self, tag: str, value: str, style: str | None = None) -> yaml.ScalarNode:
        return super().represent_scalar(tag, value, "|" if "\n" in value else style)


def render() -> dict[Path, str]:
    groups = {"groups": [{"name": "tailwatch", "rules": [_rule(alert) for alert in ALERTS]}]}
    return {_FILE: _NOTICE + yaml.dump(groups, Dumper=_Dumper, sort_keys=False, width=200)}


def _rule(alert: Alert) -> dict[str, object]:
    return {
        "alert": alert.name,
        "expr": alert.expr,
        "for": alert.hold,
        **({"keep_firing_for": alert.linger} if alert.linger else {}),
        "labels": {"severity": alert.severity},
        "annotations": {
            "summary": alert.summary.replace("{value}", _VALUE),
            "runbook": alert.runbook,
        },
    }
