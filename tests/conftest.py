"""Fixtures and policies that every test shares."""

import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support.browser import chromium, watched_page
from tests.support.redis_server import RedisServer

settings.register_profile("repeatable", derandomize=True, deadline=None)
settings.load_profile("repeatable")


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
