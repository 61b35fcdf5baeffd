import pytest

from tests.support.chaos import frequent_checkpoints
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


@pytest.fixture
def site(request, redis_server, start, tmp_path):
    disturbs = request.node.get_closest_marker("disturbs_kafka")
    kafka = request.getfixturevalue("own_kafka_server" if disturbs else "kafka_server")
    return Site(start, kafka, redis_server, **frequent_checkpoints(tmp_path, seconds=2))
