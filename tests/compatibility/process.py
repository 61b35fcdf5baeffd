"""`tailwatch run` as a black box. It imports nothing of the product, so it runs any release."""

import json
import os
import re
import subprocess
import sys
import time
import urllib.error
import urllib.request
from pathlib import Path

import redis
from prometheus_client.parser import text_string_to_metric_families

_HERE = Path(__file__).resolve().parent
_START_SECONDS = 300  # the first start compiles the kernels
_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def wait_for(probe, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := probe()):
        assert time.monotonic() < deadline, f"still {value!r} after {seconds} s"
        time.sleep(0.05)
    return value


def settled(look, seconds=3):
    """What `look` gives once that has stopped changing."""

    def unchanged():
        before = look()
        time.sleep(seconds)
        return before if before == look() else None

    return wait_for(unchanged)


def lasting(find_faults, seconds=20):
    """The faults that do not go away, as those of a figure that is yet to be published do."""
    deadline = time.monotonic() + seconds
    while (faults := find_faults()) and time.monotonic() < deadline:
        time.sleep(0.1)
    return faults


class Monitor:
    """Ready within its `with` block. Its wall clock starts at `clock`, in nanoseconds, if given."""

    def __init__(self, directory, config, *flags, variables=(), clock=None):
        environment = {k: v for k, v in os.environ.items() if not k.startswith("TAILWATCH_")}
        self._shift = 0 if clock is None else clock - time.time_ns()
        environment |= {
            "PYTHONPATH": os.pathsep.join(map(str, [_HERE / "clock", _HERE.parents[1]])),
            "CLOCK_SHIFT_NS": str(self._shift),
            **dict(variables),
        }
        self._token = environment.get("TAILWATCH_TOKEN")
        self._log = directory / f"monitor-{time.monotonic_ns()}.log"
        self._is_embedded = "--redis" not in flags
        with self._log.open("w") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "monitor", "run", config, "--port", "0", *flags],
                cwd=directory,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def __enter__(self):
        try:
            self.url, self.redis_url = wait_for(self._addresses, _START_SECONDS).groups()
            wait_for(lambda: self.request("GET /readyz")[0] == 200, _START_SECONDS)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._process.terminate()
        try:
            self._process.wait(60)
        finally:
            self._process.kill()
            print(self._log.read_text(), file=sys.stderr)  # pytest shows it for a failure

    def exit_code(self):
        """For a monitor that ends by itself, in place of the `with` block."""
        try:
            return self._process.wait(_START_SECONDS)
        finally:
            self.__exit__()

    def now(self):
        return time.time_ns() + self._shift

    def crash(self):
        """End without a checkpoint. The embedded server outlives that, and is shut down."""
        self._process.kill()
        self._process.wait()
        if self._is_embedded:
            with redis.Redis.from_url(self.redis_url, retry=None) as client:
                client.shutdown()

    def open(self, route, body=None, token=None):
        """`route` is a method and a path."""
        method, path = route.split()
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        token = token or self._token
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        request = urllib.request.Request(self.url + path, data, headers, method=method)
        try:
            return _OPENER.open(request, timeout=60)
        except urllib.error.HTTPError as error:
            return error

    def request(self, route, body=None, token=None):
        with self.open(route, body, token) as response:
            is_json = response.headers.get_content_type() == "application/json"
            return response.status, json.load(response) if is_json else response.read().decode()

    def get(self, path):
        return self.request(f"GET {path}")[1]

    def samples(self):
        families = text_string_to_metric_families(self.get("/metrics"))
        return [sample for family in families for sample in family.samples]

    def metric(self, name):
        return next((each.value for each in self.samples() if each.name == name), None)

    def _addresses(self):
        assert self._process.poll() is None, self._log.read_text()
        return re.search(r"serving (\S+), with Redis at (\S+)", self._log.read_text())
