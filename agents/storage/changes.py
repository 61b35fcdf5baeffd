"""The audit of changes. They have a stream of their own, which decisions cannot crowd out."""

import uuid
from collections import deque
from collections.abc import Awaitable, Mapping, Sequence
from typing import Literal, NamedTuple, cast

import msgspec

from agents.storage import keys
from agents.storage.connection import Connection
from agents.storage.store import KEPT_DAYS, STREAM_LENGTH
from riskcore.times import DAY, MILLISECOND, format_instant

ChangeType = Literal[
    "trading",
    "limit",
    "violation",
    "parent",
    "positions",
    "split",
    "dividend",
    "price_correction",
    "bust",
    "fill_correction",
    "failure",
]
MOST_CHANGES = 250_000
VERSION = "version"  # the field of a hash that names its last write

_AT_HAND = 1000  # to write again, if a failover loses them
_MOST_LISTED = 100  # positions in an entry

# ARGV holds the version expected, the new one, a count of fields, their names and values, and then
# each change's id, entry and event. The client repeats a script whose answer was lost.
_WRITE = f"""
local at = 4 + 2 * tonumber(ARGV[3])
if ARGV[2] ~= '' then
  local version = redis.call('HGET', KEYS[5], '{VERSION}') or ''
  if version == ARGV[2] then return 1 end
  if version ~= ARGV[1] then return 0 end
  redis.call('HSET', KEYS[5], '{VERSION}', ARGV[2])
  for i = 4, at - 1, 2 do redis.call('HSET', KEYS[5], ARGV[i], ARGV[i + 1]) end
end
local now
for i = at, #ARGV, 3 do
  if not redis.call('ZSCORE', KEYS[2], ARGV[i]) then
    local id = redis.call('XADD', KEYS[1], 'MAXLEN', '~', {MOST_CHANGES}, '*', 'data', ARGV[i + 1])
    now = string.match(id, '^%d+')
    redis.call('ZADD', KEYS[2], now, ARGV[i])
    redis.call('XADD', KEYS[3], 'MAXLEN', '~', {STREAM_LENGTH}, '*', 'data', ARGV[i + 1])
    if ARGV[i + 2] ~= '' then
      redis.call('XADD', KEYS[4], 'MAXLEN', '~', {STREAM_LENGTH}, '*', 'data', ARGV[i + 2])
    end
  end
end
if now then
  local oldest = math.max(tonumber(now) - {KEPT_DAYS * DAY // MILLISECOND}, 0)
  redis.call('XTRIM', KEYS[1], 'MINID', string.format('%.0f', oldest))
  redis.call('ZREMRANGEBYRANK', KEYS[2], 0, -{MOST_CHANGES + 1})
end
return 1
"""


class Author(NamedTuple):
    """Who makes a change, and why."""

    by: str
    reason: str = ""


class Change(NamedTuple):
    """An audit entry, and any event that tells of it. Each id is written once."""

    id: str
    data: bytes
    event: bytes = b""


class Rewrite(NamedTuple):
    """New fields for a hash, which must still have the version `expected`."""

    key: str
    fields: Mapping[str, bytes]
    expected: str
    version: str


def change_of(
    kind: ChangeType, book: str, author: Author, now: int, details: Mapping[str, object]
) -> Change:
    """`details` may give it an `id`."""
    entry = {"type": kind, "timestamp": format_instant(now), "book": book, **author._asdict()}
    entry |= {"id": uuid.uuid4().hex, **details}
    return Change(f"{kind}:{entry['id']}", msgspec.json.encode(entry))


def listing(positions: Mapping[str, float]) -> dict[str, object]:
    """Entries are kept for years, so a large book's has only the count."""
    few = len(positions) <= _MOST_LISTED
    return {"count": len(positions), "positions": positions if few else None}


class ChangeLog:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._newest: deque[Change] = deque(maxlen=_AT_HAND)
        self._doubts = 0

    async def record(self, changes: Sequence[Change], rewrite: Rewrite | None = None) -> bool:
        """Write all or nothing. False if the hash had another version."""
        written = await self._write(changes, rewrite or Rewrite(keys.PROBE, {}, "", ""))
        if written:
            self._newest.extend(changes)
        return written

    async def make_good(self, lost: bool = False) -> None:
        """Write its newest entries again, if the server may have lost any."""
        doubts = self._connection.renewals + self._connection.rollbacks
        if self._newest and (lost or doubts != self._doubts):
            await self._write(list(self._newest), Rewrite(keys.PROBE, {}, "", ""))
        self._doubts = doubts

    async def _write(self, changes: Sequence[Change], rewrite: Rewrite) -> bool:
        names = [keys.CHANGES, keys.CHANGE_IDS, keys.AUDIT, keys.EVENTS, rewrite.key]
        values: list[str | bytes | int] = [rewrite.expected, rewrite.version, len(rewrite.fields)]
        values += [part for field in rewrite.fields.items() for part in field]
        values += [part for each in changes for part in (each.id, each.data, each.event)]
        async with self._connection.guarded(writes=True) as client:
            return bool(
                await cast(Awaitable[int], client.eval(_WRITE, len(names), *names, *values))
            )
