"""A shard's writes to Redis. Each is one script, which first checks who owns the shard, and that
the server still has every entry that it acknowledged."""

import asyncio
import logging
import uuid
from collections import deque
from collections.abc import Awaitable, Iterable, Sequence
from typing import NamedTuple, cast

from agents.errors import FencedError, UnavailableError
from agents.storage import keys
from agents.storage.charts import MOST_POINTS
from agents.storage.connection import Connection

_log = logging.getLogger(__name__)

# A snapshot that nobody renews expires, so that a dead monitor's figures cannot pass as current.
SNAPSHOT_SECONDS = 15
STREAM_LENGTH = 100_000
KEPT_DAYS = 1100  # of records: three years, even for a market that never closes

_CHUNK = 2**20  # of a checkpoint, so that Redis serves others between the pieces
_DRAFT_SECONDS = 300
_CHART_SECONDS = 3 * 86_400  # past a weekend
ANNOUNCED_AT_ONCE = 1000
_KEPT_ENTRIES = 10_000  # to write again, if a failover loses them
_FENCED, _WRITTEN, _BEHIND = 0, 1, 2

# KEYS[1] names the owner, and KEYS[2] counts the entries announced. ARGV holds the caller, the
# owner that it displaced, and the count that it expects. No owner, or that one, means lost data.
_FENCE = f"""
local owner = redis.call('GET', KEYS[1])
if owner ~= ARGV[1] then
  if owner and owner ~= ARGV[2] then return {_FENCED} end
  redis.call('SET', KEYS[1], ARGV[1])
  return {_BEHIND}
end
if tonumber(redis.call('GET', KEYS[2]) or 0) < tonumber(ARGV[3]) then return {_BEHIND} end
"""

# KEYS[3] remembers the newest ids, so that a recovery does not announce an entry again.
_ANNOUNCE = f"""{_FENCE}
local order = tonumber(redis.call('ZRANGE', KEYS[3], -1, -1, 'WITHSCORES')[2] or 0)
for i = 5, #KEYS do
  local id, data, place, name, value = unpack(ARGV, 5 * i - 20, 5 * i - 16)
  if place ~= '' then
    local last = redis.call('XREVRANGE', KEYS[i], '+', place, 'COUNT', 1)
    if not last[1] then redis.call('XADD', KEYS[i], 'MAXLEN', {KEPT_DAYS}, place, 'data', data) end
  elseif data ~= '' and (id == '' or not redis.call('ZSCORE', KEYS[3], id)) then
    redis.call('XADD', KEYS[i], 'MAXLEN', '~', {STREAM_LENGTH}, '*', 'data', data)
    if id ~= '' then redis.call('ZADD', KEYS[3], order + i, id) end
  end
  if value ~= '' then
    redis.call('HSET', KEYS[4], name, value)
  elseif name ~= '' then
    redis.call('HDEL', KEYS[4], name)
  end
end
redis.call('ZREMRANGEBYRANK', KEYS[3], 0, -{STREAM_LENGTH + 1})
redis.call('SET', KEYS[2], ARGV[4])
return {_WRITTEN}
"""

# ARGV[4] is 1 for lasting snapshots. The others are rewritten many times a second and are
# worthless after a restart, so they stay out of the append-only file.
_SNAPSHOTS = f"""{_FENCE}
local lasting, books = ARGV[4] == '1', tonumber(ARGV[5])
if not lasting then redis.set_repl(redis.REPL_REPLICA) end
for i = 3, #KEYS do
  if lasting then
    redis.call('SET', KEYS[i], ARGV[i + 3])
  else
    redis.call('SET', KEYS[i], ARGV[i + 3], 'EX', {SNAPSHOT_SECONDS})
  end
  if i - 2 <= books then redis.call('PUBLISH', '{keys.UPDATES}', ARGV[i + 3]) end
end
return {_WRITTEN}
"""

_CHARTS = f"""{_FENCE}
for i = 3, #KEYS do
  redis.call('RPUSH', KEYS[i], ARGV[i + 1])
  redis.call('LTRIM', KEYS[i], -{MOST_POINTS}, -1)
  redis.call('EXPIRE', KEYS[i], {_CHART_SECONDS})
end
return {_WRITTEN}
"""

_DELETE = f"""{_FENCE}
for i = 3, #KEYS do redis.call('DEL', KEYS[i]) end
return {_WRITTEN}
"""

# A draft of another length lost a piece, or got one twice, when a connection broke.
_COMMIT = f"""{_FENCE}
if redis.call('STRLEN', KEYS[3]) ~= tonumber(ARGV[4]) then
  return redis.error_reply('the draft of the checkpoint is incomplete')
end
for i = 5, #ARGV do
  if redis.call('HEXISTS', KEYS[5], ARGV[i]) == 0 then
    return redis.error_reply('a segment of the checkpoint is missing')
  end
end
redis.call('RENAME', KEYS[3], KEYS[4])
redis.call('PERSIST', KEYS[4])
return {_WRITTEN}
"""

_DROP_SEGMENTS = f"""{_FENCE}
for i = 4, #ARGV do redis.call('HDEL', KEYS[3], ARGV[i]) end
return {_WRITTEN}
"""


class StateEntry(NamedTuple):
    """A piece of a shard's state that no log could rebuild. An empty value deletes it."""

    name: str
    value: bytes


class OutboxEntry(NamedTuple):
    """An entry for a stream, a piece of state, or both. One with an id is written only once."""

    stream: str | None
    id: str
    data: bytes
    state: StateEntry | None = None
    place: str = ""  # its id in a stream of days, which takes each once and in order


class ShardStore:
    def __init__(self, connection: Connection, shard: int, worker_id: str = "") -> None:
        self._connection = connection
        self._shard = shard
        self._owner = f"{worker_id}:{uuid.uuid4().hex}"
        self._displaced = b""
        self._written = 0  # entries, by this owner and those before
        self._newest: deque[OutboxEntry] = deque(maxlen=_KEPT_ENTRIES)
        self._counting = asyncio.Lock()
        self._losses = 0
        self.checkpoint_key = keys.checkpoint(shard)

    @property
    def unavailable(self) -> bool:
        return self._connection.health.problem is not None

    @property
    def doubts(self) -> int:
        """It rises whenever what was stored may be gone, and so should be stored again."""
        return self._losses + self._connection.renewals

    async def claim(self) -> None:
        """Become the shard's only writer."""
        async with self._connection.guarded(writes=True) as client:
            displaced = await client.getset(keys.owner(self._shard), self._owner)
        self._displaced, self._written = cast(bytes, displaced or b""), await self._count()

    async def stored_segments(self) -> set[bytes]:
        async with self._connection.guarded() as client:
            return set(await cast(Awaitable[list[bytes]], client.hkeys(keys.SEGMENTS)))

    async def add_segment(self, name: bytes, segment: bytes) -> None:
        """It needs no fence: its name follows from its content, and only a manifest uses it."""
        async with self._connection.guarded() as client:
            await client.hset(keys.SEGMENTS, name, segment)

    async def drop_segments(self, names: Sequence[bytes]) -> None:
        for start in range(0, len(names), ANNOUNCED_AT_ONCE):
            await self._run(_DROP_SEGMENTS, [keys.SEGMENTS], [*names[start:][:ANNOUNCED_AT_ONCE]])

    async def drop_checkpoints(self, shards: Iterable[int]) -> None:
        await self._run(_DELETE, [keys.checkpoint(shard) for shard in shards], [])

    async def save_checkpoint(
        self, data: bytes | memoryview, segments: Sequence[bytes] = ()
    ) -> None:
        """Replace the checkpoint whole, or not at all. Its `segments` must be stored."""
        draft, view = keys.draft_checkpoint(self._shard, self._owner), memoryview(data)
        async with self._connection.guarded() as client:
            await client.set(draft, view[:_CHUNK], ex=_DRAFT_SECONDS)
            for start in range(_CHUNK, len(data), _CHUNK):
                await client.append(draft, view[start : start + _CHUNK])
        await self._run(
            _COMMIT, [draft, self.checkpoint_key, keys.SEGMENTS], [len(data), *segments]
        )

    async def announce(self, entries: Sequence[OutboxEntry]) -> None:
        async with self._counting:
            while not await self._announce(entries, self._written, self._written + len(entries)):
                await self._make_good()
            self._written += len(entries)
            self._newest.extend(entries)

    async def load_state_entries(self, shard: int | None = None) -> list[bytes]:
        """Its own, or another shard's."""
        key = keys.state_entries(self._shard if shard is None else shard)
        async with self._connection.guarded() as client:
            return await cast(Awaitable[list[bytes]], client.hvals(key))

    async def publish(
        self, books: dict[str, bytes], instruments: dict[str, bytes], lasting: bool = False
    ) -> None:
        await self._run(
            _SNAPSHOTS,
            [*map(keys.book, books), *map(keys.instrument, instruments)],
            [int(lasting), len(books), *books.values(), *instruments.values()],
        )

    async def extend_charts(self, points: dict[str, bytes]) -> None:
        await self._run(_CHARTS, list(points), list(points.values()))

    async def withdraw(self, books: Iterable[str]) -> None:
        await self._run(_DELETE, [keys.book(name) for name in books], [])

    async def _count(self) -> int:
        async with self._connection.guarded() as client:
            return int(await client.get(keys.written(self._shard)) or 0)

    async def _announce(self, entries: Sequence[OutboxEntry], before: int, after: int) -> bool:
        state_entries = keys.state_entries(self._shard)
        streams = (entry.stream or state_entries for entry in entries)
        parts = (part for e in entries for part in (e.id, e.data, e.place, *(e.state or ("", b""))))
        names = [keys.announced(self._shard), state_entries, *streams]
        return await self._try(_ANNOUNCE, names, [after, *parts], before)

    async def _make_good(self) -> None:
        """Write again the entries that the server has lost, as far as they are still at hand."""
        self._losses += 1
        if (lost := self._written - (count := await self._count())) <= 0:
            return
        # Each gets an id, since the client repeats a call that a failover's renewal cuts off.
        again = [e._replace(id=e.id or uuid.uuid4().hex) for e in list(self._newest)[-lost:]]
        self._connection.rollbacks += 1
        _log.error(
            "Redis has lost the last %d events, audit entries and changes to reservations of shard "
            "%d. The monitor writes its state and %d of them again; %d are gone",
            *(lost, self._shard, len(again), lost - len(again)),
        )
        for start in range(0, max(len(again), 1), ANNOUNCED_AT_ONCE):
            some = again[start : start + ANNOUNCED_AT_ONCE]
            after = self._written - len(again) + start + len(some)
            if not await self._announce(some, count, after):
                raise UnavailableError(f"{self._connection.health.name} keeps losing what it took")
            count = after

    async def _run(self, script: str, names: list[str], values: list[str | bytes | int]) -> None:
        while not await self._try(script, names, values, self._written):
            async with self._counting:
                await self._make_good()

    async def _try(
        self, script: str, names: list[str], values: list[str | bytes | int], expected: int
    ) -> bool:
        """False, with nothing written, if the server has lost data."""
        names = [keys.owner(self._shard), keys.written(self._shard), *names]
        values = [self._owner, self._displaced, expected, *values]
        async with self._connection.guarded(writes=True) as client:
            outcome = await cast(Awaitable[int], client.eval(script, len(names), *names, *values))
        if outcome == _FENCED:
            raise FencedError("another monitor has taken over the state in this Redis database")
        return outcome == _WRITTEN
