"""Auditing what the configuration does to limits, parents and positions. Only the lead does it."""

import asyncio
import hashlib
import time
import uuid
from collections.abc import Awaitable, Collection, Iterator
from typing import Any, cast

import msgspec

from agents.storage import keys
from agents.storage.changes import VERSION, Author, Change, ChangeLog, Rewrite, change_of, listing
from agents.storage.connection import Connection
from riskcore.books.settings import BookSettings
from riskcore.settings import EngineSettings

_BOOKS = "books/1"  # the field, and its format


class _Book(msgspec.Struct):
    limits: dict[str, dict[str, Any]] = {}
    positions: str = ""  # their digest
    parent: str | None = None


_STORED = msgspec.json.Decoder(dict[str, _Book])


class SettingsAudit:
    def __init__(self, connection: Connection, log: ChangeLog) -> None:
        self._connection = connection
        self._log = log
        self._audited: bytes | None = None  # for a Redis that has lost its data

    async def record(self, settings: EngineSettings, live: Collection[str], reason: str) -> None:
        """Compare with what was last audited. The first settings are only kept for that.

        The `live` books have positions that win over the configured ones.
        """
        books = await asyncio.to_thread(lambda: {n: _book(b) for n, b in settings.books.items()})
        current, author = msgspec.json.encode(books), Author("configuration", reason)
        while True:
            async with self._connection.guarded() as client:
                reading = client.hmget(keys.CONFIGURED, [VERSION, _BOOKS])
                version, stored = await cast(Awaitable[list[bytes | None]], reading)
            before = _STORED.decode(stored or self._audited or current)
            changes = list(_changes(before, books, settings, live, author))
            expected = (version or b"").decode()
            rewrite = Rewrite(keys.CONFIGURED, {_BOOKS: current}, expected, uuid.uuid4().hex)
            if stored == current or await self._log.record(changes, rewrite):
                self._audited = current
                return


def _book(book: BookSettings) -> _Book:
    held = sorted((symbol, float(size)) for symbol, size in book.positions.items() if size)
    digest = hashlib.sha256(msgspec.json.encode(held)).hexdigest()[:32] if held else ""
    # Without its nulls, so that a release with a new optional key changes no limit.
    limits = {
        name: {k: v for k, v in msgspec.to_builtins(limit, enc_hook=float).items() if v is not None}
        for name, limit in book.limits.items()
    }
    return _Book(limits, digest, book.parent)


def _changes(
    before: dict[str, _Book],
    after: dict[str, _Book],
    settings: EngineSettings,
    live: Collection[str],
    author: Author,
) -> Iterator[Change]:
    now = time.time_ns()
    for book in before | after:
        old, new = before.get(book, _Book()), after.get(book, _Book())
        for name in old.limits | new.limits:
            if (was := old.limits.get(name)) != (limit := new.limits.get(name)):
                change = "changed" if was and limit else "added" if limit else "removed"
                details = {"limit": name, "change": change, "before": was, "after": limit}
                yield change_of("limit", book, author, now, details)
        if old.parent != new.parent and book in before and book in after:
            yield change_of(
                "parent", book, author, now, {"before": old.parent, "after": new.parent}
            )
        if old.positions != new.positions and book not in live:
            held = settings.books[book].positions if book in after else {}
            yield change_of("positions", book, author, now, listing(held))
