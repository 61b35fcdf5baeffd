"""Reading back what any worker has published to Redis."""

from collections.abc import Awaitable, Sequence
from typing import cast

import msgspec

from agents.storage import keys
from agents.storage.connection import Connection

_PAGE = 1000

_Entries = list[tuple[bytes, dict[bytes, bytes]]]


class _OfBook(msgspec.Struct):
    book: str = ""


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


async def read_list(connection: Connection, key: str) -> list[bytes]:
    async with connection.guarded() as client:
        return await cast(Awaitable[list[bytes]], client.lrange(key, 0, -1))
