"""What a source keeps in Redis, where the next worker to run it finds it."""

import time
import uuid
from collections.abc import Awaitable, Collection, Mapping, Sequence
from typing import Any, cast

import msgspec

from agents.errors import StateError
from agents.messages.source_status import SourceStatus
from agents.storage import keys
from agents.storage.connection import Connection

FORMAT = 1
REPORT_SECONDS = 5

# ARGV: the format, the `since` key, and the time now. A new `since` forgets where the fills were.
_OPEN = """
if redis.call('HSETNX', KEYS[1], 'format', ARGV[1]) == 0 and
   redis.call('HGET', KEYS[1], 'format') ~= ARGV[1] then return false end
redis.call('HSETNX', KEYS[1], 'started', ARGV[3])
if ARGV[2] ~= '' and redis.call('HGET', KEYS[1], 'since') ~= ARGV[2] then
  redis.call('HSET', KEYS[1], 'since', ARGV[2], 'started', ARGV[2])
  redis.call('HDEL', KEYS[1], 'ticks', 'fills')
end
return redis.call('HGET', KEYS[1], 'started')
"""


class Report(msgspec.Struct, tag="source/1"):
    """It expires, so a source whose worker has died does not stay up."""

    status: SourceStatus
    prices_lost_at: int | None = None
    positions_problem: str | None = None


class SourceStore:
    def __init__(self, connection: Connection, name: str) -> None:
        self._connection, self._name = connection, name
        self._state, self._listings = keys.source_state(name), keys.source_listings(name)
        self._opened: dict[Any, Any] = {}  # written with all else, in case Redis has lost it

    async def open(self, since: int | None) -> int:
        """Return the time from which its fills count."""
        arguments = FORMAT, "" if since is None else since, time.time_ns()
        async with self._connection.guarded() as client:
            started = await client.eval(_OPEN, 1, self._state, *arguments)
        if started is None:
            raise StateError(f"{self._state} was written by a newer Tailwatch; run that one")
        self._opened = {"format": FORMAT, "started": started}
        return int(started)

    async def read(self, field: str) -> Any:
        """JSON, or None."""
        async with self._connection.guarded() as client:
            data = await cast(Awaitable[bytes | None], client.hget(self._state, field))
        return msgspec.json.decode(data) if data else None

    async def write(self, field: str, data: bytes) -> None:
        async with self._connection.guarded() as client:
            await client.hset(self._state, mapping={field: data, **self._opened})

    async def listings(self) -> tuple[bytes | None, dict[bytes, bytes]]:
        """Their version, and each one."""
        async with self._connection.guarded() as client, client.pipeline() as transaction:
            transaction.hget(self._state, "version")
            transaction.hgetall(self._listings)
            version, listings = await transaction.execute()
        return version, listings

    async def store_listings(self, changed: Mapping[str, bytes], gone: Collection[str]) -> None:
        async with self._connection.guarded() as client, client.pipeline() as transaction:
            for symbol, data in changed.items():
                transaction.hset(self._listings, symbol, data)
            for symbol in gone:
                transaction.hdel(self._listings, symbol)
            transaction.hset(self._state, "version", uuid.uuid4().hex)
            await transaction.execute()

    async def report(self, report: Report) -> None:
        async with self._connection.guarded() as client:
            data = msgspec.json.encode(report)
            await client.set(keys.source_report(self._name), data, ex=REPORT_SECONDS)


async def read_reports(
    connection: Connection, names: Sequence[str]
) -> list[tuple[Report | None, bytes | None]]:
    """Each source's report, and the version of its listings."""
    async with connection.guarded() as client, client.pipeline(transaction=False) as pipeline:
        for name in names:
            pipeline.get(keys.source_report(name))
            pipeline.hget(keys.source_state(name), "version")
        values = await pipeline.execute()
    reports = (data and msgspec.json.decode(data, type=Report) for data in values[::2])
    return list(zip(reports, values[1::2], strict=True))
