import pytest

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
