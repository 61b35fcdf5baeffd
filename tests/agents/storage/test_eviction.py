import pytest

from agents.storage.connection import Connection
from agents.storage.eviction import warn_of_eviction


@pytest.mark.parametrize(
    ("policy", "warns"),
    [
        ("noeviction", False),
        ("volatile-lru", False),
        ("allkeys-lru", True),
        ("allkeys-random", True),
    ],
)
async def test_only_a_policy_that_can_drop_state_is_warned_of(redis_server, caplog, policy, warns):
    redis_server.command("CONFIG SET", "maxmemory-policy", policy)
    connection = Connection(redis_server.url)
    await warn_of_eviction(connection)
    await connection.close()
    assert (f"has maxmemory-policy {policy}" in caplog.text) == warns
