"""Fixtures and policies that every test shares."""

import gc
import os
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import xdist
from hypothesis import settings

from tests.support import schedule
from tests.support.servers.browser import chromium, watched_page
from tests.support.servers.janitor import janitor
from tests.support.servers.kafka_server import KafkaServer
from tests.support.servers.redis_server import RedisServer
from tests.support.sharing import once_per_run

settings.register_profile("repeatable", derandomize=True, deadline=None)
settings.load_profile("repeatable")

# The tests start the monitor over a hundred times, too often to compile its source each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False


@pytest.hookimpl(tryfirst=True)  # before xdist starts its workers
def pytest_sessionstart(session):
    if not xdist.is_xdist_worker(session):
        cleanup = ExitStack()
        session.config.add_cleanup(cleanup.close)
        cleanup.enter_context(janitor(session.config._tmp_path_factory.getbasetemp()))


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What collection imports stays to the end, so the garbage collector need never search it."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(session, items):
    for item in items:
        schedule.mark_if_slow(item)
    if xdist.is_xdist_worker(session):
        schedule.deal(items)


@pytest.fixture(scope="session")
def market_data():
    """Real prices, which are not ours to redistribute and so live beside the checkout."""
    directory = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not directory.is_dir():
        pytest.skip(f"real market data is not at {directory}")
    return directory


@pytest.fixture(scope="session")
def stored_checkpoint():
    """Format 1, as a monitor wrote it on simulated prices. It is never regenerated."""
    return (Path(__file__).parent / "fixtures" / "checkpoint_format_1.bin").read_bytes()


@pytest.fixture
def redis_server(tmp_path):
    if shutil.which("redis-server") is None:
        pytest.skip("redis-server is not on PATH")
    server = RedisServer(tmp_path / "redis-server")
    server.start()
    yield server
    server.kill()


@pytest.fixture(scope="session")
def kafka_server(tmp_path_factory):
    """The run's one broker. Use a topic prefix of your own. The janitor ends it."""
    return once_per_run(lambda: _started_kafka(tmp_path_factory).address)


@pytest.fixture(scope="module")
def own_kafka_server(tmp_path_factory):
    """A broker that a test may stop or pause, as long as it leaves it running."""
    server = _started_kafka(tmp_path_factory)
    yield server
    server.kill()


def _started_kafka(tmp_path_factory):
    server = KafkaServer(tmp_path_factory.mktemp("kafka"))
    server.start()
    return server


@pytest.fixture(scope="module")
def browser():
    """Keep browser tests in modules of their own: no async test can run while this is open."""
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    page = watched_page(browser)
    yield page
    page.close()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_skip_in_ci((yield))


def _fail_skip_in_ci(report):
    if os.environ.get("CI") == "true" and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"a skip is a failure in CI. {report.longrepr[2]}"
    return report
