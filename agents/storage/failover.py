"""Following Redis's primary when another server takes its place.

Open sockets stay with a former primary, which may answer reads for ever, or nothing at all. So one
connection keeps trying a write. Once it has had to be made anew, so are all the others.
"""

import asyncio
import logging

from redis.asyncio.connection import AbstractConnection
from redis.exceptions import RedisError

from agents.beat import until_beat
from agents.faults import tolerated
from agents.storage import keys
from agents.storage.connection import Connection
from agents.supervisor import cancel

_log = logging.getLogger(__name__)
_PAUSE_SECONDS = 1.0
_HEAD_START_SECONDS = 0.5  # for the old connection, once a new one has answered
_SILENCE_SECONDS = 1.0  # after which a new connection is tried beside the old
_CONNECTING_SECONDS = 2.0


async def keep_following_primary(connection: Connection) -> None:
    probe, begun = connection.apart(), False
    try:
        while True:
            with tolerated():
                sound = probe.is_connected and not connection.misdirected
                if not (sound and await _still_serves(connection, probe)):
                    await probe.disconnect(nowait=True)
                    async with connection.guarded(writes=True):
                        await _reach(probe)
                    if begun or connection.misdirected:
                        connection.renew(keeping=probe)
                elif connection.health.problem:
                    async with connection.guarded(writes=True):
                        await _write_nothing(probe)
            begun = True
            await until_beat(_PAUSE_SECONDS)
    finally:
        await probe.disconnect(nowait=True)


async def keep_asking_sentinels(connection: Connection) -> None:
    """While none answers, the last primary that they named stays in use."""
    sentinels = connection.sentinels
    assert sentinels is not None
    while True:
        with tolerated():
            known = sentinels.primary
            try:
                found = await sentinels.locate()
            except RedisError as error:
                raise connection.health.hindered(
                    f"no sentinel names the primary: {error}"
                ) from None
            if known not in (None, found):
                _log.warning("the primary of %s is now %s:%d", sentinels.service, *found)
                connection.misdirected = True
        await until_beat(_PAUSE_SECONDS)


async def _write_nothing(probe: AbstractConnection) -> None:
    """A replica and a full server refuse this, and it changes nothing."""
    await probe.send_command("SET", keys.PROBE, "", "XX")
    await probe.read_response()


async def _reach(probe: AbstractConnection) -> None:
    try:
        async with asyncio.timeout(_CONNECTING_SECONDS):
            await _write_nothing(probe)
    except BaseException:
        await probe.disconnect(nowait=True)
        raise


async def _still_serves(connection: Connection, probe: AbstractConnection) -> bool:
    """A server that is only slow is as slow on a new connection."""
    asking = asyncio.create_task(_write_nothing(probe))
    try:
        while not (await asyncio.wait([asking], timeout=_SILENCE_SECONDS))[0]:
            if connection.misdirected:
                return False
            if await _answers_anew(connection):
                await asyncio.wait([asking], timeout=_HEAD_START_SECONDS)
                break
        # The cause of a failure shows when the probe is made anew.
        return asking.done() and asking.exception() is None
    finally:
        if not asking.done():
            await cancel(asking)


async def _answers_anew(connection: Connection) -> bool:
    other = connection.apart()
    try:
        await _reach(other)
    except (RedisError, OSError):
        return False
    await other.disconnect(nowait=True)
    return True
