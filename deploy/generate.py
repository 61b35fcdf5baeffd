"""`python -m deploy.generate` writes the Prometheus rules and everything under grafana/."""

import json
from pathlib import Path

import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder

from deploy.dashboards.desk import desk
from deploy.dashboards.health import health
from deploy.dashboards.layout import DATA_SOURCE
from deploy.grafana_rules import FOLDER, rule_groups
from deploy.prometheus_rules import render as prometheus_files

_DEPLOY = Path(__file__).resolve().parent
_NOTICE = "# Written by `make deploy-files`. Edit the Python in deploy/, not this file.\n"


def render() -> dict[Path, str]:
    """The text of every generated file."""
    grafana = _DEPLOY / "grafana"
    return {
        **{_DEPLOY / path: text for path, text in prometheus_files().items()},
        grafana / "dashboards/desk.json": _json(desk()),
        grafana / "dashboards/health.json": _json(health()),
        grafana / "provisioning/alerting/tailwatch.yaml": _yaml(rule_groups()),
        grafana / "provisioning/dashboards/tailwatch.yaml": _yaml(_dashboard_providers()),
        grafana / "provisioning/datasources/tailwatch.yaml": _yaml(_data_sources()),
    }


def _data_sources() -> dict[str, object]:
    scraping = yaml.safe_load((_DEPLOY / "prometheus/prometheus.yml").read_text())["global"]
    source = {
        "name": "Prometheus",
        "type": DATA_SOURCE.type_val,
        "uid": DATA_SOURCE.uid,
        "access": "proxy",
        "url": "http://prometheus:9090",
        "isDefault": True,
        "editable": False,
        "jsonData": {"timeInterval": scraping["scrape_interval"]},
    }
    return {"apiVersion": 1, "datasources": [source]}


def _dashboard_providers() -> dict[str, object]:
    provider = {
        "name": "tailwatch",
        "folder": FOLDER,
        "type": "file",
        "options": {"path": "/etc/grafana/dashboards"},
    }
    return {"apiVersion": 1, "providers": [provider]}


def _json(document: object) -> str:
    return JSONEncoder(indent=2, sort_keys=True).encode(document) + "\n"


def _yaml(document: object) -> str:
    return _NOTICE + yaml.safe_dump(json.loads(_json(document)), width=100)


if __name__ == "__main__":
    for path, text in render().items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
