"""Reading back what any worker has published to Redis."""

from collections.abc import Awaitable, Sequence
from typing import NamedTuple, cast

import msgspec

from agents.storage import keys
from agents.storage.connection import Connection
from riskcore.times import DAY, MILLISECOND, format_instant

_PAGE = 1000

_Entries = list[tuple[bytes, dict[bytes, bytes]]]


class _OfBook(msgspec.Struct):
    book: str = ""


class _Audited(msgspec.Struct):
    type: str
    timestamp: str
    book: str


class AuditFilter(NamedTuple):
    """With no `type`, every change. Both instants are included."""

    type: str = ""
    book: str = ""
    first: int | None = None
    last: int | None = None


async def read_values(connection: Connection, names: Sequence[str]) -> list[bytes | None]:
    if not names:
        return []
    async with connection.guarded() as client:
        return cast(list[bytes | None], await client.mget(names))


async def read_events(
    connection: Connection, limit: int, book: str | None, after: str | None
) -> list[bytes]:
    """The first `limit` events past the cursor `after`, or else the newest. Oldest first."""
    found: list[bytes] = []
    edge, count = f"({after}" if after else "+", _PAGE if book else limit
    async with connection.guarded() as client:
        while len(found) < limit:
            if after:
                page = cast(_Entries, await client.xrange(keys.EVENTS, edge, "+", count))
            else:
                page = cast(_Entries, await client.xrevrange(keys.EVENTS, edge, "-", count))
            found += [
                b'{"cursor":"%s",%s' % (cursor, fields[b"data"][1:])
                for cursor, fields in page
                if book is None or msgspec.json.decode(fields[b"data"], type=_OfBook).book == book
            ]
            if len(page) < count:
                break
            edge = f"({page[-1][0].decode()}"
    return found[:limit] if after else found[:limit][::-1]


async def read_audit(
    connection: Connection, wanted: AuditFilter, after: str | None, limit: int
) -> list[bytes]:
    """The first `limit` entries past the cursor `after`. Oldest first."""
    stream = keys.AUDIT if wanted.type in ("check", "release") else keys.CHANGES
    first = "" if wanted.first is None else format_instant(wanted.first)
    last = "~" if wanted.last is None else format_instant(wanted.last)
    # An id is by Redis's clock, and a timestamp by a worker's.
    edge = f"({after}" if after else str(max((wanted.first or 0) - DAY, 0) // MILLISECOND)
    found: list[bytes] = []
    async with connection.guarded() as client:
        while len(found) < limit:
            page = cast(_Entries, await client.xrange(stream, edge, "+", _PAGE))
            for cursor, fields in page:
                entry = msgspec.json.decode(fields[b"data"], type=_Audited)
                named = wanted.type in ("", entry.type) and wanted.book in ("", entry.book)
                if named and first <= entry.timestamp <= last:
                    found.append(b'{"cursor":"%s",%s' % (cursor, fields[b"data"][1:]))
            if len(page) < _PAGE:
                break
            edge = f"({page[-1][0].decode()}"
    return found[:limit]


async def read_list(connection: Connection, key: str) -> list[bytes]:
    async with connection.guarded() as client:
        return await cast(Awaitable[list[bytes]], client.lrange(key, 0, -1))
