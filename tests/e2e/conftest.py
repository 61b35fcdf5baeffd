from contextlib import ExitStack

import pytest

from tests.support.chaos import frequent_checkpoints
from tests.support.monitor_process import Monitor
from tests.support.servers.kafka_site import Site


@pytest.fixture
def start(tmp_path):
    """Starts monitors in the test's directory, and stops those left running."""

    def start(*arguments, **variables):
        monitor = Monitor(tmp_path, *arguments, **variables)
        running.callback(monitor.stop)
        return monitor

    with ExitStack() as running:  # one that will not stop must not leave the others running
        yield start


@pytest.fixture
def site(request, redis_server, start, tmp_path):
    disturbs = request.node.get_closest_marker("disturbs_kafka")
    kafka = request.getfixturevalue("own_kafka_server" if disturbs else "kafka_server")
    return Site(start, kafka, redis_server, **frequent_checkpoints(tmp_path, seconds=2))
