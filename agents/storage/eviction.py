"""The warning about a Redis that may drop the monitor's state to make room."""

import logging

import redis

from agents.storage.connection import Connection

_log = logging.getLogger(__name__)


async def warn_of_eviction(connection: Connection) -> None:
    """The `volatile` policies drop only keys that expire, and no state does."""
    async with connection.guarded() as client:
        try:
            memory = await client.info("memory")  # managed servers often forbid CONFIG
        except redis.ResponseError as error:
            _log.warning("cannot tell whether Redis evicts keys, for it refused INFO: %s", error)
            return
    if (policy := str(memory.get("maxmemory_policy"))).startswith("allkeys"):
        _log.warning(
            "%s has maxmemory-policy %s, so when it is full it may drop positions, reservations "
            "and unread input; set noeviction",
            connection.health.name,
            policy,
        )
