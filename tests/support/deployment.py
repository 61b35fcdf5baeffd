"""The committed files of deploy/, as Compose and Grafana would read them."""

import json
from pathlib import Path

import yaml

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"


def read_yaml(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def services():
    return read_yaml("compose.yaml")["services"]


def dashboards():
    return [json.loads(path.read_text()) for path in sorted(DEPLOY.glob("grafana/dashboards/*"))]


def panels(dashboard):
    return [each for each in dashboard["panels"] if each["type"] != "row"]


def grafana_rules():
    (group,) = read_yaml("grafana/provisioning/alerting/tailwatch.yaml")["groups"]
    return group["rules"]
