"""A real Prometheus and a real Alertmanager on free loopback ports. Each is a context manager."""

import json
import shutil
import subprocess
import urllib.request
from urllib.parse import urlencode, urlsplit

import pytest

from tests.support.monitor_process import eventually
from tests.support.servers.redis_server import free_port

_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def program(*names):
    """The first of these that is installed. Without one, the test is skipped."""
    return next(filter(shutil.which, names), None) or pytest.skip(f"{names[0]} is not on PATH")


class _Server:
    def __init__(self, directory, command, settings):
        self.address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{self.address}"
        self._directory = directory / command[0]
        self._directory.mkdir()
        (self._directory / "settings.yml").write_text(json.dumps(settings))
        listen = f"--web.listen-address={self.address}"
        self._command = [*command, "--config.file=settings.yml", listen]

    def __enter__(self):
        with (self._directory / "log").open("w") as log:
            self._process = subprocess.Popen(self._command, cwd=self._directory, stderr=log)
        try:
            eventually(self._ready)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()

    def _ready(self):
        assert self._process.poll() is None, (self._directory / "log").read_text()
        try:
            return self._request("/-/ready")
        except OSError:
            return False

    def _request(self, path, body=None):
        data = body and json.dumps(body).encode()
        request = urllib.request.Request(
            self.url + path, data, {"Content-Type": "application/json"}
        )
        with _OPENER.open(request, timeout=30) as response:
            return response.read()


class AlertmanagerServer(_Server):
    def __init__(self, directory, settings):
        name = program("prometheus-alertmanager", "alertmanager")
        flags = ["--storage.path=data", "--cluster.listen-address="]
        super().__init__(directory, [name, *flags], settings)

    def alerts(self):
        return json.loads(self._request("/api/v2/alerts"))

    def send(self, label_sets):
        self._request("/api/v2/alerts", [{"labels": labels} for labels in label_sets])


class PrometheusServer(_Server):
    """Scrapes the targets' URLs every second, as job `tailwatch`. `rules` is a file's path."""

    def __init__(self, directory, targets, rules=None, alertmanager=None):
        scraped = [{"targets": [urlsplit(url).netloc for url in targets]}]
        told = [{"static_configs": [{"targets": [alertmanager.address]}]}] if alertmanager else []
        settings = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "scrape_configs": [{"job_name": "tailwatch", "static_configs": scraped}],
            "rule_files": [str(rules)] if rules else [],
            "alerting": {"alertmanagers": told},
        }
        flags = ["--storage.tsdb.path=data", "--rules.alert.resend-delay=1s"]
        super().__init__(directory, [program("prometheus"), *flags], settings)

    def api(self, path, **parameters):
        """The `data` of /api/v1/PATH."""
        return json.loads(self._request(f"/api/v1/{path}?{urlencode(parameters)}"))["data"]

    def query(self, expr):
        """The series of an instant query, each with its `metric` and `value`."""
        return self.api("query", query=expr)["result"]
