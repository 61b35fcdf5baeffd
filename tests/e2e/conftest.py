import shutil

import pytest

from tests.support.chaos import frequent_checkpoints
from tests.support.kafka_server import KafkaServer
from tests.support.kafka_site import Site
from tests.support.monitor_process import Monitor


@pytest.fixture
def start(tmp_path):
    """Starts monitors in the test's directory, and stops those left running."""
    started = []

    def start(*arguments, **variables):
        started.append(Monitor(tmp_path, *arguments, **variables))
        return started[-1]

    yield start
    for monitor in started:
        monitor.stop()


@pytest.fixture(scope="session")
def kafka_server(tmp_path_factory):
    """One broker for all tests, each of which uses a topic prefix of its own."""
    for program in ("java", "mvn", "openssl"):
        if shutil.which(program) is None:
            pytest.skip(f"Kafka needs {program}, which is not on PATH")
    server = KafkaServer(tmp_path_factory.mktemp("kafka"))
    server.start()
    yield server
    server.kill()


@pytest.fixture
def site(kafka_server, redis_server, start, tmp_path):
    return Site(start, kafka_server, redis_server, **frequent_checkpoints(tmp_path, seconds=2))
