import pytest

from monitor.sources.running import board, channel
from tests.support.local_sources import local_desk
from tests.support.servers.feed_server import FeedServer


@pytest.fixture
def desk(tmp_path, redis_server, monkeypatch):
    """Runs a configuration's text, with shorter waits."""
    monkeypatch.setattr(board, "_ROUND_SECONDS", 0.05)
    monkeypatch.setattr(channel, "_BRIEF_SECONDS", 0.6)
    return lambda text: local_desk(tmp_path / "desk.toml", text, redis_server.url)


@pytest.fixture
def feed():
    server = FeedServer()
    yield server
    server.close()
