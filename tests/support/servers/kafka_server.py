"""A real Apache Kafka broker, resolved by Maven, that a test can stop, kill and start again."""

import fcntl
import os
import shutil
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.support.servers.redis_server import free_port

VERSION = os.environ.get("KAFKA_VERSION", "4.4.0")
USER = "desk"
PASSWORD = "p@ss/w0rd"  # needs escaping in a URL

_POM = """<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>tailwatch</groupId><artifactId>test-broker</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId>
      <version>{version}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
"""
_QUICK_JAVA = ["java", "-Xmx400m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
_PROTOCOLS = {
    "OPEN": "PLAINTEXT",
    "SASL": "SASL_PLAINTEXT",
    "TLS": "SSL",
    "BOTH": "SASL_SSL",
    "CONTROLLER": "PLAINTEXT",
}


def _run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")


def _classpath():
    for program in ("java", "javac", "mvn"):
        if shutil.which(program) is None:
            pytest.skip(f"Kafka needs {program}, which is not on PATH")
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    directory = cache / "tailwatch" / f"kafka-{VERSION}"
    directory.mkdir(parents=True, exist_ok=True)
    listing = directory / "classpath"
    with (directory / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # test processes run side by side
        jars = listing.read_text().split(os.pathsep) if listing.exists() else []
        if not jars or not all(map(os.path.isfile, jars)):
            (directory / "pom.xml").write_text(_POM.format(version=VERSION))
            goal = "dependency:build-classpath"
            _run("mvn", "-B", "-q", goal, f"-Dmdep.outputFile={listing}", cwd=directory)
        return listing.read_text()


def make_certificate(directory, name):
    """A self-signed certificate for the loopback address, and its key."""
    if shutil.which("openssl") is None:
        pytest.skip("openssl is not on PATH")
    certificate, key = directory / f"{name}.crt", directory / f"{name}.key"
    _run(
        *("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2"),
        *("-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"),
        *("-keyout", key, "-out", certificate),
    )
    return certificate, key


class KafkaServer:
    """One KRaft node on loopback. Keeps its ports and its data across restarts.

    `port` is open, `sasl_port` wants USER and PASSWORD, `tls_port` wants the client's
    certificate, and `sasl_tls_port` wants the password over TLS. `settings` override the broker's,
    and `plugins` are Java sources for it to load.
    """

    def __init__(self, directory: Path, settings=None, plugins=()):
        self._overrides, self._plugins = dict(settings or {}), plugins
        self._ports = {name: free_port() for name in _PROTOCOLS}
        self.port, self.sasl_port, self.tls_port, self.sasl_tls_port, _ = self._ports.values()
        self.url = f"kafka://127.0.0.1:{self.port}"
        directory.mkdir(parents=True, exist_ok=True)
        self.ca, self._key = make_certificate(directory, "broker")
        self.client_cert, self.client_key = make_certificate(directory, "client")
        self._directory = directory
        self._process = None

    @property
    def address(self):
        """The ports and certificates, without the means to disturb the broker's other users."""
        return SimpleNamespace(**{k: v for k, v in vars(self).items() if not k.startswith("_")})

    @classmethod
    def cluster(cls, directory, size):
        """Started nodes that replicate each other."""
        nodes = [cls(directory / f"node-{number}") for number in range(size)]
        voters = (f"{n}@127.0.0.1:{node._ports['CONTROLLER']}" for n, node in enumerate(nodes))
        shared = {
            "controller.quorum.voters": ",".join(voters),
            "offsets.topic.replication.factor": size,
        }
        for number, node in enumerate(nodes):
            node._overrides = {**shared, "node.id": number}
        with ThreadPoolExecutor(size) as threads:  # none comes up without a quorum
            list(threads.map(cls.start, nodes))
        return nodes

    def start(self):
        classpath = os.pathsep.join([_classpath(), str(self._directory / "plugins")])
        java = [*_QUICK_JAVA, "-cp", classpath]
        settings = self._directory / "server.properties"
        if not settings.exists():
            if self._plugins:
                _run("javac", "-cp", classpath, "-d", self._directory / "plugins", *self._plugins)
            settings.write_text("".join(f"{k}={v}\n" for k, v in self._settings().items()))
            users = [
                f"--add-scram=SCRAM-SHA-{bits}=[name={USER},password={PASSWORD}]"
                for bits in (256, 512)
            ]
            cluster = "--cluster-id=dGFpbHdhdGNoLXRlc3RzIQ"
            _run(*java, "kafka.tools.StorageTool", "format", cluster, "-c", settings, *users)
        log = self._directory / "kafka.log"
        with log.open("w") as output:
            self._process = subprocess.Popen(
                [*java, "kafka.Kafka", settings],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        deadline = time.monotonic() + 120
        while self._process.poll() is None and time.monotonic() < deadline:
            if "Kafka Server started" in log.read_text():
                return
            time.sleep(0.1)
        self.kill()
        raise RuntimeError(f"Kafka did not start:\n{log.read_text()[-5000:]}")

    def stop(self):
        self._process.terminate()
        self._process.wait(60)

    def kill(self):
        self._process.kill()
        self._process.wait(30)

    @contextmanager
    def killed(self):
        self.kill()
        try:
            yield
        finally:
            self.start()

    @contextmanager
    def paused(self):
        """Its connections stay open, and nothing answers on them."""
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def _settings(self):
        keystore = self._directory / "broker.pem"
        keystore.write_text(self._key.read_text() + self.ca.read_text())
        listeners = [f"{name}://127.0.0.1:{port}" for name, port in self._ports.items()]
        security = "org.apache.kafka.common.security"
        logins = {
            "plain": f'{security}.plain.PlainLoginModule required user_{USER}="{PASSWORD}";',
            "scram-sha-256": f"{security}.scram.ScramLoginModule required;",
            "scram-sha-512": f"{security}.scram.ScramLoginModule required;",
        }
        return {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@127.0.0.1:{self._ports['CONTROLLER']}",
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "OPEN",
            "listeners": ",".join(listeners),
            "advertised.listeners": ",".join(listeners[:-1]),
            "listener.security.protocol.map": ",".join(map(":".join, _PROTOCOLS.items())),
            "log.dirs": self._directory / "data",
            "auto.create.topics.enable": "false",
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            # A killed broker cannot register again until its old session has run out.
            "broker.session.timeout.ms": 4000,
            "broker.heartbeat.interval.ms": 500,
            "log.cleaner.dedupe.buffer.size": 2**21,
            "log.cleaner.backoff.ms": 1000,
            "num.network.threads": 1,
            "num.io.threads": 2,
            "sasl.enabled.mechanisms": ",".join(logins).upper(),
            **{
                f"listener.name.{listener}.{mechanism}.sasl.jaas.config": login
                for listener in ("sasl", "both")
                for mechanism, login in logins.items()
            },
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keystore,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.client_cert,
            "listener.name.tls.ssl.client.auth": "required",
            **self._overrides,
        }
