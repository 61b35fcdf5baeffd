"""A shard's writes to Redis. Each is one script, which first checks who owns the shard."""

import uuid
from collections.abc import Awaitable, Iterable, Sequence
from typing import NamedTuple, cast

from agents.errors import FencedError
from agents.storage import keys
from agents.storage.charts import MOST_POINTS
from agents.storage.connection import Connection

# A snapshot that nobody renews expires, so that a dead monitor's figures cannot pass as current.
SNAPSHOT_SECONDS = 15
STREAM_LENGTH = 100_000

_CHUNK = 2**20  # of a checkpoint, so that Redis serves others between the pieces
_DRAFT_SECONDS = 300
_CHART_SECONDS = 3 * 86_400  # past a weekend
_FENCED, _WRITTEN, _RECLAIMED = 0, 1, 2

# KEYS[1] names the owner, and ARGV[1] is the caller. No owner means that Redis lost its data.
_FENCE = f"""
local outcome, owner = {_WRITTEN}, redis.call('GET', KEYS[1])
if not owner then
  redis.call('SET', KEYS[1], ARGV[1])
  outcome = {_RECLAIMED}
elseif owner ~= ARGV[1] then
  return {_FENCED}
end
"""

# KEYS[2] remembers the newest ids, so that a recovery does not announce an entry again.
_ANNOUNCE = f"""{_FENCE}
local order = tonumber(redis.call('ZRANGE', KEYS[2], -1, -1, 'WITHSCORES')[2] or 0)
for i = 4, #KEYS do
  local id, data, name, value = unpack(ARGV, 4 * i - 14, 4 * i - 11)
  if data ~= '' and (id == '' or redis.call('ZADD', KEYS[2], 'NX', order + i, id) == 1) then
    redis.call('XADD', KEYS[i], 'MAXLEN', '~', {STREAM_LENGTH}, '*', 'data', data)
  end
  if value ~= '' then
    redis.call('HSET', KEYS[3], name, value)
  elseif name ~= '' then
    redis.call('HDEL', KEYS[3], name)
  end
end
redis.call('ZREMRANGEBYRANK', KEYS[2], 0, -{STREAM_LENGTH + 1})
return outcome
"""

# ARGV[2] is 1 for lasting snapshots. The others are rewritten many times a second and are
# worthless after a restart, so they stay out of the append-only file.
_SNAPSHOTS = f"""{_FENCE}
local lasting, books = ARGV[2] == '1', tonumber(ARGV[3])
if not lasting then redis.set_repl(redis.REPL_REPLICA) end
for i = 2, #KEYS do
  if lasting then
    redis.call('SET', KEYS[i], ARGV[i + 2])
  else
    redis.call('SET', KEYS[i], ARGV[i + 2], 'EX', {SNAPSHOT_SECONDS})
  end
  if i - 1 <= books then redis.call('PUBLISH', '{keys.UPDATES}', ARGV[i + 2]) end
end
return outcome
"""

_CHARTS = f"""{_FENCE}
for i = 2, #KEYS do
  redis.call('RPUSH', KEYS[i], ARGV[i])
  redis.call('LTRIM', KEYS[i], -{MOST_POINTS}, -1)
  redis.call('EXPIRE', KEYS[i], {_CHART_SECONDS})
end
return outcome
"""

_DELETE = f"""{_FENCE}
for i = 2, #KEYS do redis.call('DEL', KEYS[i]) end
return outcome
"""

# A draft of another length lost a piece, or got one twice, when a connection broke.
_COMMIT = f"""{_FENCE}
if redis.call('STRLEN', KEYS[2]) ~= tonumber(ARGV[2]) then
  return redis.error_reply('the draft of the checkpoint is incomplete')
end
redis.call('RENAME', KEYS[2], KEYS[3])
redis.call('PERSIST', KEYS[3])
return outcome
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


class ShardStore:
    def __init__(self, connection: Connection, shard: int, worker_id: str = "") -> None:
        self._connection = connection
        self._shard = shard
        self._owner = f"{worker_id}:{uuid.uuid4().hex}"
        self.checkpoint_key = keys.checkpoint(shard)
        self.checkpoint_lost = False

    @property
    def unavailable(self) -> bool:
        return self._connection.health.problem is not None

    async def claim(self) -> None:
        """Become the shard's only writer."""
        async with self._connection.guarded(writes=True) as client:
            await client.set(keys.owner(self._shard), self._owner)

    async def load_checkpoint(self) -> bytes | None:
        async with self._connection.guarded() as client:
            return cast(bytes | None, await client.get(self.checkpoint_key))

    async def save_checkpoint(self, data: bytes | memoryview) -> None:
        """Replace the checkpoint whole, or not at all."""
        draft, view = keys.draft_checkpoint(self._shard, self._owner), memoryview(data)
        async with self._connection.guarded() as client:
            await client.set(draft, view[:_CHUNK], ex=_DRAFT_SECONDS)
            for start in range(_CHUNK, len(data), _CHUNK):
                await client.append(draft, view[start : start + _CHUNK])
        await self._run(_COMMIT, [draft, self.checkpoint_key], [len(data)])
        self.checkpoint_lost = False

    async def announce(self, entries: Sequence[OutboxEntry]) -> None:
        state_entries = keys.state_entries(self._shard)
        await self._run(
            _ANNOUNCE,
            [
                keys.announced(self._shard),
                state_entries,
                *(entry.stream or state_entries for entry in entries),
            ],
            [part for each in entries for part in (each.id, each.data, *(each.state or ("", b"")))],
        )

    async def load_state_entries(self) -> list[bytes]:
        async with self._connection.guarded() as client:
            return await cast(Awaitable[list[bytes]], client.hvals(keys.state_entries(self._shard)))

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

    async def _run(self, script: str, names: list[str], values: list[str | bytes | int]) -> None:
        names = [keys.owner(self._shard), *names]
        async with self._connection.guarded(writes=True) as client:
            reply = client.eval(script, len(names), *names, self._owner, *values)
            outcome = await cast(Awaitable[int], reply)
        if outcome == _FENCED:
            raise FencedError("another monitor has taken over the state in this Redis database")
        self.checkpoint_lost |= outcome == _RECLAIMED
