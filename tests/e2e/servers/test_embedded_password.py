"""A password guards the embedded server, and the start says when one is missing."""

import signal

import pytest
import redis

from tests.support.order_desk import write_desk

PASSWORD = 'an "odd" pass\\word #1'


def test_only_the_password_opens_it_and_a_new_one_replaces_the_server_of_a_killed_monitor(
    start, tmp_path
):
    run = ("run", write_desk(tmp_path))
    monitor = start(*run, TAILWATCH_TOKEN="t" * 24, TAILWATCH_REDIS_PASSWORD=PASSWORD).ready()
    with (
        redis.Redis.from_url(monitor.redis_url) as client,
        pytest.raises(redis.AuthenticationError),
    ):
        client.xadd("tailwatch:fills", {"data": "{}"})
    with redis.Redis.from_url(monitor.redis_url, password=PASSWORD) as client:
        client.set("kept", "yes")
    assert "guards only HTTP" not in monitor.log
    stored = [each.read_bytes() for each in tmp_path.rglob("*") if each.is_file()]
    assert len(stored) > 4
    assert not any(PASSWORD.encode() in each for each in stored)

    monitor.stop(signal.SIGKILL)
    monitor = start(*run, TAILWATCH_TOKEN="t" * 24).ready()
    assert "set TAILWATCH_REDIS_PASSWORD too" in monitor.log
    with redis.Redis.from_url(monitor.redis_url) as client:
        assert client.get("kept") == b"yes"
