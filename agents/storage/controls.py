"""Trading states and limits' episodes: one hash for all workers, and each worker's copy of it.

A write names the version that it was decided on, so workers cannot undo each other. An entry is
never deleted and its stamp only rises, so a copy can tell what a failover has lost.
"""

import asyncio
import logging
import time
import uuid
from collections.abc import Awaitable, Callable
from typing import TypeVar, cast

import msgspec

from agents.errors import StateError
from agents.storage import keys
from agents.storage.changes import VERSION, Change, ChangeLog, Rewrite
from agents.storage.connection import Connection
from riskcore.books.trading import TradingState

_log = logging.getLogger(__name__)


class OwnState(msgspec.Struct, frozen=True, tag="trading/1"):
    book: str
    state: TradingState = "active"
    by: str = ""
    reason: str = ""
    stamp: int = 0

    @property
    def field(self) -> str:
        return f"trading\n{self.book}"


class Episode(msgspec.Struct, frozen=True, tag="episode/1"):
    """It lasts from a limit's violation until the limit is next known to hold."""

    book: str
    limit: str
    violated: bool = False
    latched: TradingState = "active"  # what it has asked of its book already
    stamp: int = 0

    @property
    def field(self) -> str:
        return f"episode\n{self.book}\n{self.limit}"


Entry = OwnState | Episode
_Kind = TypeVar("_Kind", OwnState, Episode)
_ENTRY = msgspec.json.Decoder(Entry)


class Draft:
    """The entries as they would be after a write, and the changes to audit with it."""

    def __init__(self, entries: dict[str, Entry]) -> None:
        self._entries = entries
        self.written: dict[str, Entry] = {}
        self.changes: list[Change] = []

    def get(self, blank: _Kind) -> _Kind:
        return cast(_Kind, self.written.get(blank.field) or self._entries.get(blank.field, blank))

    def put(self, entry: Entry) -> None:
        former = self._entries.get(entry.field)
        stamp = max(time.time_ns(), former.stamp + 1 if former else 0)
        self.written[entry.field] = msgspec.structs.replace(entry, stamp=stamp)


class ControlTable:
    def __init__(
        self, connection: Connection, log: ChangeLog, on_change: Callable[[], None]
    ) -> None:
        self.entries: dict[str, Entry] = {}
        self._connection = connection
        self._log = log
        self._on_change = on_change
        self._version = ""
        self._busy = asyncio.Lock()

    async def refresh(self) -> None:
        """Afterwards the copy has every write that was acknowledged before the call."""
        if await self._stored_version() != self._version:
            async with self._busy:
                await self._catch_up()

    async def update(self, decide: Callable[[Draft], None]) -> None:
        """`decide` is called again if another worker wrote first."""
        async with self._busy:
            while True:
                await self._catch_up()
                decide(draft := Draft(self.entries))
                if not draft.written or await self._write(draft, self._version):
                    return

    async def _stored_version(self) -> str:
        async with self._connection.guarded() as client:
            stored = await cast(Awaitable[bytes | None], client.hget(keys.CONTROLS, VERSION))
        return (stored or b"").decode()

    async def _catch_up(self) -> None:
        while await self._stored_version() != self._version:
            version, stored = await self._read()
            lost = Draft(self.entries)
            lost.written = {
                field: own
                for field, own in self.entries.items()
                if field not in stored or stored[field].stamp < own.stamp
            }
            self.entries = stored | lost.written
            self._on_change()
            if not lost.written:
                self._version = version
                return
            await self._log.make_good(lost=True)
            if await self._write(lost, version):
                self._connection.rollbacks += 1
                _log.error(
                    "Redis has lost %d trading states and latches; they were written again",
                    len(lost.written),
                )

    async def _read(self) -> tuple[str, dict[str, Entry]]:
        async with self._connection.guarded() as client:
            fields = await cast(Awaitable[dict[bytes, bytes]], client.hgetall(keys.CONTROLS))
        version = fields.pop(VERSION.encode(), b"").decode()
        try:
            return version, {each.field: each for each in map(_ENTRY.decode, fields.values())}
        except msgspec.MsgspecError as error:
            raise StateError(
                f"cannot read the trading states in {keys.CONTROLS} ({error}); if a newer "
                "Tailwatch wrote them, run that one"
            ) from None

    async def _write(self, draft: Draft, expected: str) -> bool:
        fields = {field: msgspec.json.encode(each) for field, each in draft.written.items()}
        rewrite = Rewrite(keys.CONTROLS, fields, expected, uuid.uuid4().hex)
        if written := await self._log.record(draft.changes, rewrite):
            self.entries, self._version = self.entries | draft.written, rewrite.version
            self._on_change()
        return written
