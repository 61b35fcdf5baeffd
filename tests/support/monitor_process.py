"""The real `tailwatch` command in a process of its own."""

import json
import os
import re
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
from pathlib import Path

import redis
from prometheus_client.parser import text_string_to_metric_families

from riskcore.times import format_instant
from tests.support.markets import rows_of
from tests.support.sharing import RUN_VARIABLE

COMMAND = [sys.executable, "-m", "monitor"]
PATIENCE = 180  # seconds; the first start compiles the kernels
_ROOT = Path(__file__).resolve().parents[2]
_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def environment(**extra):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("TAILWATCH_")}
    if RUN_VARIABLE in inherited:  # where the janitor looks for a demo's server
        inherited["TMPDIR"] = inherited[RUN_VARIABLE]
    return {**inherited, "PYTHONPATH": str(_ROOT), **extra}


def tailwatch(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    options = {"env": environment(), "timeout": PATIENCE, **options}
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def eventually(probe, seconds=60, every=0.05):
    """The first true value that `probe` gives."""
    deadline = time.monotonic() + seconds
    while not (value := probe()):
        assert time.monotonic() < deadline, f"still {value!r} after {seconds} s"
        time.sleep(every)
    return value


def write_prices(path, ticks):
    lines = (f"{format_instant(when)},{name},{price!r}\n" for name, when, price in rows_of(ticks))
    path.write_text("timestamp,symbol,price\n" + "".join(lines))
    return path


def counts(rows, book=None):
    """Observations and breaches, from a snapshot's `risk` or a backtest's `results`."""
    return {
        (row["horizon"], row["method"], row["confidence"]): (row["observations"], row["breaches"])
        for row in rows
        if row.get("book") == book
    }


class Monitor:
    """`tailwatch run` or `demo`, on a free port."""

    def __init__(self, directory, *arguments, **variables):
        self._output = directory / f"monitor-{time.monotonic_ns()}.log"
        with self._output.open("w") as output:
            self.process = subprocess.Popen(
                [*COMMAND, *map(str, arguments[:1]), "--port", "0", *map(str, arguments[1:])],
                cwd=directory,
                env=environment(**variables),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )

    @property
    def log(self):
        return self._output.read_text()

    def wait_for_log(self, pattern):
        def probe():
            ended = self.process.poll() is not None
            found = re.search(pattern, self.log)
            assert found or not ended, self.log
            return found

        return eventually(probe, PATIENCE)

    @property
    def url(self):
        return self.wait_for_log(r"serving (\S+),")[1]

    @property
    def redis_url(self):
        return self.wait_for_log(r"with Redis at (\S+)")[1]

    def request(self, path, body=None, method=None):
        """The status and the body, as JSON where it is."""
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        try:
            response = _OPENER.open(urllib.request.Request(self.url + path, data, method=method))
        except urllib.error.HTTPError as error:
            response = error
        with response:
            text = response.read().decode()
            is_json = response.headers.get_content_type() == "application/json"
            return response.status, json.loads(text) if is_json else text

    def get(self, path):
        """The body, or an empty one while the answer is not 200."""
        status, body = self.request(path)
        return body if status == 200 else {}

    def ready(self):
        eventually(lambda: self.request("/readyz")[0] == 200, PATIENCE)
        return self

    def problems(self):
        """What `/readyz` says is wrong, as one text."""
        status, body = self.request("/readyz")
        return "" if status == 200 else json.dumps(body)

    def metric(self, name, **labels):
        # Tests poll this, and parsing every line would keep a core busy.
        lines = re.findall(rf"^{name}\b.*", self.get("/metrics"), re.MULTILINE)
        for family in text_string_to_metric_families("\n".join(lines)):
            for sample in family.samples:
                if sample.name == name and labels.items() <= sample.labels.items():
                    return sample.value
        return None

    def stored(self):
        """Every key and value in Redis."""
        with redis.Redis.from_url(self.redis_url) as client:
            readers = {
                b"string": client.get,
                b"hash": client.hgetall,
                b"stream": client.xrange,
                b"set": client.smembers,
                b"zset": lambda key: client.zrange(key, 0, -1),
                b"list": lambda key: client.lrange(key, 0, -1),
                b"none": repr,  # it has just expired
            }
            return repr({key: readers[client.type(key)](key) for key in client.scan_iter()})

    def stop(self, how=signal.SIGINT):
        if self.process.poll() is None:
            self.process.send_signal(how)
        try:
            return self.process.wait(60)
        finally:
            self.process.kill()
