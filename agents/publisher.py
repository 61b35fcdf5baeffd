"""Getting a shard's events, snapshots and checkpoints out to Redis."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import TypeVar

import msgspec
from prometheus_client import Histogram

from agents.checkpoint import Checkpoint, encode_checkpoint
from agents.connection import until_available
from agents.engine_thread import EngineThread
from agents.errors import UnavailableError
from agents.parcels import Delivery, Position
from agents.shard import Report, Shard
from agents.store import SNAPSHOT_SECONDS, STREAM_LENGTH, ShardStore
from riskcore.engine.results import BookSnapshot, InstrumentSnapshot
from riskcore.times import SECOND

_SHORTEST_PAUSE = 0.01  # seconds between two reports; what arrives in it is conflated
_HEARTBEAT = 1.0  # a quiet book is republished this often, with its growing age
_INSTRUMENT_PAUSE = 0.5
_STALLED_SECONDS = 60.0
_CHECKPOINT_SECONDS = 30.0
_ANNOUNCED_AT_ONCE = 1000
# A recovery repeats the events since the checkpoint, and Redis must still remember all their ids.
_MOST_UNSAVED_EVENTS = STREAM_LENGTH // 4

_Snapshot = TypeVar("_Snapshot", BookSnapshot, InstrumentSnapshot)


class Publisher:
    """Runs one shard. `release` is told each checkpoint, behind which the log can be trimmed.

    Nothing but events is published until the shard has caught up with `recovered_at`, so a
    restart never shows an older figure or a lower count than before.
    """

    def __init__(
        self,
        shard: Shard,
        store: ShardStore,
        thread: EngineThread,
        recovered_at: Position,
        release: Callable[[Checkpoint], Awaitable[None]],
        latency: Histogram,
    ) -> None:
        self.shard = shard
        self._store = store
        self._thread = thread
        self._recovered_at = recovered_at
        self._release = release
        self._latency = latency
        self._changed = asyncio.Event()
        self._announcing = asyncio.Lock()
        self._report: Report | None = None
        self._reported = self._instruments_reported = 0.0
        self._answered = time.monotonic()  # when the engine's thread last did
        self._instruments_behind = False
        self._saved = time.monotonic()
        self._saved_position = shard.position
        self._unsaved_events = 0
        self._unpublished_finishes: list[str] = []
        self.finishes: list[str] = []  # the newest Finish messages whose figures are out
        self.books: dict[str, bytes] = {}
        self.instruments: list[InstrumentSnapshot] = []

    @property
    def report(self) -> Report | None:
        """The newest figures; None while recovering, or if the engine has stopped answering."""
        return self._report if time.monotonic() - self._reported < SNAPSHOT_SECONDS else None

    @property
    def stalled(self) -> bool:
        return time.monotonic() - self._answered > _STALLED_SECONDS

    async def apply(self, delivery: Delivery) -> None:
        """Apply input. Waits while too many events are unwritten, which pushes back on the log."""
        await self._thread.run(self.shard.apply, delivery)
        self._changed.set()
        if len(self.shard.outbox) > _MOST_UNSAVED_EVENTS:
            await until_available(self._announce)

    async def run(self) -> None:
        self._changed.set()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_publishing())
            tasks.create_task(self._keep_saving())

    async def save(self) -> None:
        """Checkpoint. The order is fixed: take the state, write its events, store it, trim."""
        checkpoint = await self._thread.run(self.shard.checkpoint)
        await self._announce()
        self._unsaved_events = 0
        await self._store.save_checkpoint(await asyncio.to_thread(encode_checkpoint, checkpoint))
        self._saved, self._saved_position = time.monotonic(), checkpoint.position
        await self._release(checkpoint)

    async def sign_off(self) -> None:
        """Leave the last figures in Redis for good, marked as no longer kept up."""
        if self.shard.position >= self._recovered_at:
            report = await self._thread.run(self.shard.report, True)
            books = [_retired(book, reason="the monitor has stopped") for book in report.books]
            instruments = [_retired(each) for each in report.instruments or ()]
            await self._store.publish(_books_json(books), _instruments_json(instruments), True)

    async def _keep_publishing(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(
                    _INSTRUMENT_PAUSE if self._instruments_behind else _HEARTBEAT
                ):
                    await self._changed.wait()
            self._changed.clear()
            started = time.monotonic()
            with suppress(UnavailableError):  # the next round sends newer figures
                await self._publish()
            # However many books there are, reporting leaves at least half the time for input.
            await asyncio.sleep(min(max(time.monotonic() - started, _SHORTEST_PAUSE), _HEARTBEAT))

    async def _publish(self) -> None:
        if self.shard.position < self._recovered_at:
            self._answered = await self._thread.run(time.monotonic)
            await self._announce()
            return
        with_instruments = time.monotonic() - self._instruments_reported >= _INSTRUMENT_PAUSE
        report = await self._thread.run(self.shard.report, with_instruments)
        self._report, self._reported = report, time.monotonic()
        self._answered = self._reported
        self.books, self._instruments_behind = _books_json(report.books), not with_instruments
        self._unpublished_finishes += report.finishes
        if with_instruments:
            self.instruments, self._instruments_reported = report.instruments or [], self._reported
        await self._store.publish(self.books, _instruments_json(report.instruments or ()))
        if report.oldest_unreported:
            self._latency.observe(max(time.time_ns() - report.oldest_unreported, 0) / SECOND)
        await self._announce()
        if self._unpublished_finishes:
            self.finishes = (self.finishes + self._unpublished_finishes)[-1000:]
            self._unpublished_finishes = []

    async def _announce(self) -> None:
        outbox = self.shard.outbox
        async with self._announcing:
            remaining = len(outbox)  # the engine's thread may add more meanwhile
            while remaining:
                entries = [outbox[index] for index in range(min(remaining, _ANNOUNCED_AT_ONCE))]
                await self._store.announce(entries)
                for _ in entries:
                    outbox.popleft()
                remaining -= len(entries)
                self._unsaved_events += len(entries)

    async def _keep_saving(self) -> None:
        while True:
            await asyncio.sleep(0.1)
            moved = self.shard.position != self._saved_position
            if (
                (moved and time.monotonic() - self._saved >= _CHECKPOINT_SECONDS)
                or self._unsaved_events > _MOST_UNSAVED_EVENTS
                or self._store.checkpoint_lost
            ):
                await until_available(self.save)


def _retired(snapshot: _Snapshot, **changes: str) -> _Snapshot:
    return msgspec.structs.replace(snapshot, status="stale", **changes)


def _books_json(books: Sequence[BookSnapshot]) -> dict[str, bytes]:
    return {book.book: msgspec.json.encode(book) for book in books}


def _instruments_json(instruments: Sequence[InstrumentSnapshot]) -> dict[str, bytes]:
    return {each.symbol: msgspec.json.encode(each) for each in instruments}
