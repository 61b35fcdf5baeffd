"""A real Redis server that a test can stop, kill and start again."""

import random
import signal
import socket
import subprocess
import time
from pathlib import Path

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

# Below those that the system hands out, so no connection takes one while its server is down.
_PORTS = range(20_000, 32_768)
_claims = []


def free_port():
    """A TCP port that no other test is given while this process lives.

    Holding the UDP port of the same number tells the other test processes so.
    """
    for port in random.SystemRandom().sample(_PORTS, 100):
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind(("127.0.0.1", port))
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
        else:
            _claims.append(claim)
            return port
    raise RuntimeError("found no free port")


class RedisServer:
    """Keeps its port and its append-only file across restarts."""

    def __init__(self, directory: Path, *arguments):
        self._arguments = arguments
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        self._directory = directory
        self._process = None

    def start(self):
        self._directory.mkdir(exist_ok=True)
        log = self._directory / "redis.log"
        options = {
            "bind": "127.0.0.1",
            "port": self.port,
            "dir": self._directory,
            "logfile": log,
            "appendonly": "yes",
            "save": "",
        }
        arguments = [str(part) for name, value in options.items() for part in (f"--{name}", value)]
        self._process = subprocess.Popen(["redis-server", *map(str, self._arguments), *arguments])
        deadline = time.monotonic() + 30
        with redis.Redis("127.0.0.1", self.port, retry=Retry(NoBackoff(), 0)) as client:
            while self._process.poll() is None and time.monotonic() < deadline:
                try:
                    client.ping()
                    return
                except redis.ConnectionError:
                    time.sleep(0.01)
        self.kill()
        raise RuntimeError(f"redis-server did not start:\n{log.read_text()}")

    def command(self, *words):
        with redis.Redis("127.0.0.1", self.port) as client:
            return client.execute_command(*words)

    def stop(self):
        self._process.terminate()
        self._process.wait(30)

    def freeze(self):
        """Its connections stay open, and nothing answers on them."""
        self._process.send_signal(signal.SIGSTOP)

    def kill(self):
        self._process.kill()
        self._process.wait(30)
