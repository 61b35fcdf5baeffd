"""What can be checked of the Compose file and the Dockerfile without an engine."""

import re
import subprocess
import sys
import tomllib

import pytest

from tests.support.deployment import DEPLOY, read_yaml, services


@pytest.mark.parametrize("name", services())
def test_service_is_pinned_checked_and_on_loopback(name):
    compose, service = read_yaml("compose.yaml"), services()[name]
    if "build" in service:
        assert (DEPLOY / service["build"]["context"] / service["build"]["dockerfile"]).is_file()
    else:
        assert re.search(r":v?\d+\.\d+\.\d+", service["image"])
    assert service["healthcheck"]["test"][0] in ("CMD", "CMD-SHELL")
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
    assert set(service.get("depends_on", ())) <= set(compose["services"])
    assert set(service.get("secrets", ())) <= set(compose["secrets"])
    for source in (volume.partition(":")[0] for volume in service["volumes"]):
        assert (DEPLOY / source).exists() if "/" in source else source in compose["volumes"]
    for variable, value in service.get("environment", {}).items():
        if re.search("PASSWORD|TOKEN|SECRET|_AUTH$|_REDIS$", variable):
            assert re.search(r"\$\{\w+:\?", value)


def test_prometheus_finds_its_targets_and_its_token():
    settings = read_yaml("prometheus/prometheus.yml")
    (job,) = (each for each in settings["scrape_configs"] if each["job_name"] == "tailwatch")
    for user in (job, *settings["alerting"]["alertmanagers"]):
        for target in user["static_configs"][0]["targets"]:
            host, port = target.split(":")
            assert services()[host]["ports"][0].endswith(f":{port}")
    (secret,) = services()["prometheus"]["secrets"]
    assert job["authorization"]["credentials_file"] == f"/run/secrets/{secret}"


def test_one_command_makes_every_secret_once_and_for_its_owner_only(tmp_path):
    file = tmp_path / "deploy" / ".env"
    file.parent.mkdir()
    make = ["make", "-f", DEPLOY.parent / "Makefile", "deploy-secrets", f"PYTHON={sys.executable}"]
    subprocess.run(make, cwd=tmp_path, check=True)
    first = file.read_text()
    subprocess.run(make, cwd=tmp_path, check=True)
    secrets = dict(line.split("=") for line in first.splitlines())
    assert set(secrets) == set(re.findall(r"\$\{(\w+)", (DEPLOY / "compose.yaml").read_text()))
    assert len(set(secrets.values())) == len(secrets)
    assert (file.read_text(), file.stat().st_mode & 0o777) == (first, 0o600)
    assert "deploy/.env" in (DEPLOY.parent / ".gitignore").read_text().split()


def test_image_runs_as_a_user_and_is_built_from_the_wheels_sources_only():
    (user,) = re.findall(r"^USER (\d+)$", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    assert int(user) > 0
    project = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    patterns = (DEPLOY.parent / ".dockerignore").read_text().splitlines()
    assert "*" in patterns
    kept = {each[1:] for each in patterns if each.startswith("!")}
    assert kept == {*packages, project["project"]["readme"], "pyproject.toml", "constraints.txt"}
