"""Running a shard: publishing its events and snapshots, and saving its state, to Redis."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import aclosing, suppress
from dataclasses import dataclass

import msgspec
from prometheus_client import Histogram

from agents.beat import next_beat, until_beat
from agents.errors import UnavailableError
from agents.faults import tolerated, until_available
from agents.messages.batches import Offset, ShardInput
from agents.shard.engine_thread import EngineThread
from agents.shard.state import Shard
from agents.storage.charts import ChartSampler
from agents.storage.checkpoint import Checkpoint, encode_checkpoint
from agents.storage.store import ANNOUNCED_AT_ONCE, SNAPSHOT_SECONDS, STREAM_LENGTH, ShardStore
from agents.supervisor import Supervisor
from riskcore.results import BookSnapshot, InstrumentSnapshot, Tally
from riskcore.settings import EngineSettings
from riskcore.times import SECOND

_SHORTEST_ROUND = 0.015  # seconds from one report to the next; what arrives in it is conflated
_HEARTBEAT = 1.0  # a quiet book is republished this often, with its growing age
_INSTRUMENT_PAUSE = 0.5
_STALLED_SECONDS = 60.0
_CHECKPOINT_SECONDS = 30.0
_SAVING_PAUSE = 0.5
# A recovery repeats the events since the checkpoint, and Redis must still remember all their ids.
_MOST_UNSAVED_EVENTS = STREAM_LENGTH // 4


@dataclass(frozen=True, slots=True)
class Report:
    """A shard's newest figures."""

    books: list[BookSnapshot]
    tally: Tally
    last_arrival: int | None


class ShardRunner:
    """Runs one shard. `release` is told each checkpoint, behind which the log can be trimmed.

    Nothing but events is published until the shard has caught up with `recovered_at`, so a
    restart never shows an older figure or a lower count than before.
    """

    def __init__(
        self,
        shard: Shard,
        store: ShardStore,
        thread: EngineThread,
        recovered_at: Offset,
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
        self._charts = ChartSampler()
        self._sending = asyncio.Lock()
        self._saving = asyncio.Lock()
        self._snapshots: dict[str, BookSnapshot] = {}
        self.next_input = asyncio.Event()  # set, and replaced, by each input
        self._report: Report | None = None
        self._reported = self._instruments_reported = self._failed = 0.0
        self._answered = time.monotonic()  # when the engine's thread last did
        self._behind = self._instruments_behind = False
        self._saved = time.monotonic()
        self._saved_position = shard.position
        self._saved_doubts = store.doubts
        self._unsent: UnavailableError | None = None  # why the last snapshots stayed in memory
        self._input_problem: Callable[[], str | None] = lambda: None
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
    def checkpoint_age(self) -> float:
        """Seconds since the last checkpoint, or 0 if nothing has been applied since."""
        return (
            time.monotonic() - self._saved if self.shard.position != self._saved_position else 0.0
        )

    @property
    def stalled(self) -> bool:
        return time.monotonic() - self._answered > _STALLED_SECONDS

    async def apply(self, shard_input: ShardInput, behind: bool) -> None:
        """Apply input. Waits while too many events are unwritten, which pushes back on the log."""
        await self._thread.run(self.shard.apply, shard_input)
        self._behind = behind
        self._changed.set()
        self.next_input.set()
        self.next_input = asyncio.Event()
        if len(self.shard.outbox) > _MOST_UNSAVED_EVENTS:
            await until_available(self.announce)

    async def run(self, supervisor: Supervisor) -> None:
        self._input_problem = lambda: supervisor.faults.input_problem
        self._changed.set()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(supervisor.unending("publishing", self._keep_publishing))
            tasks.create_task(supervisor.unending("checkpoint", self._keep_saving))

    async def save(self) -> None:
        """Checkpoint. The order is fixed: take the state, write its events, store it, trim."""
        async with self._saving:
            if (doubts := self._store.doubts) != self._saved_doubts:
                await self._thread.run(self.shard.limits.rewrite_state)
            checkpoint = await self._thread.run(self.shard.checkpoint)
            await self.announce()
            self._unsaved_events = 0
            data = await asyncio.to_thread(encode_checkpoint, checkpoint)
            checkpoint.engine = {}  # frees the largest part early
            await self._store.save_checkpoint(data)
            self._saved, self._saved_position = time.monotonic(), checkpoint.position
            self._saved_doubts = doubts
            await self._release(checkpoint)

    async def reconfigure(self, settings: EngineSettings) -> None:
        async with self._sending:
            await self._thread.run(self._reconfigure, settings)
        self._changed.set()
        await until_available(self.commit_settings)

    async def commit_settings(self) -> None:
        """A warm-up or new settings take effect at this position, in any recovery too."""
        await self._store.withdraw(self.shard.dropped_books)
        await self.save()

    async def publish_books(self, names: Sequence[str]) -> None:
        await self._send(await self._thread.run(self._review, names))

    # These two run on the engine's thread, whose order keeps an older snapshot from coming last.
    def _review(self, names: Sequence[str]) -> list[str]:
        books = self.shard.review(names, self._thread.give_way)
        if problem := self._input_problem():  # fresh prices would hide the fills that are missing
            books = [_as_stale(book, problem) for book in books]
        self._snapshots.update({book.book: book for book in books})
        self.books.update(_books_json(books))
        return [book.book for book in books]

    def _reconfigure(self, settings: EngineSettings) -> None:
        self.shard.reconfigure(settings)
        kept = self.shard.engine.settings.books
        self._snapshots = {name: book for name, book in self._snapshots.items() if name in kept}
        self.books = {name: data for name, data in self.books.items() if name in kept}

    async def _send(self, names: Sequence[str]) -> None:
        """While Redis is away they reach memory alone, and a later round sends newer ones."""
        async with self._sending:  # so that an older snapshot never overtakes a newer
            newest = {name: self.books[name] for name in names if name in self.books}
            # Only one portion a second tries an absent server, which may take seconds to fail.
            if not self._store.unavailable or time.monotonic() - self._failed > _HEARTBEAT:
                try:
                    await self._store.publish(newest, {})
                    self._unsent = None
                except UnavailableError as error:
                    self._failed, self._unsent = time.monotonic(), error

    async def announce(self) -> None:
        """Write all that is in the outbox by now."""
        outbox = self.shard.outbox
        async with self._announcing:
            remaining = len(outbox)  # the engine's thread may add more meanwhile
            while remaining:
                entries = [outbox[index] for index in range(min(remaining, ANNOUNCED_AT_ONCE))]
                await self._store.announce(entries)
                for entry in entries:
                    outbox.popleft()
                    self._unsaved_events += bool(entry.id)
                remaining -= len(entries)

    async def sign_off(self) -> None:
        """Leave the last figures in Redis for good, marked as no longer kept up."""
        if self.shard.position >= self._recovered_at:
            names = list(self.shard.engine.settings.books)
            last = await self._thread.run(self.shard.review, names, self._thread.give_way)
            books = [_as_stale(book, "the monitor has stopped") for book in last]
            instruments = await self._thread.run(self.shard.instruments)
            for each in instruments:
                each.status = "stale"
            await self._store.publish(_books_json(books), _instruments_json(instruments), True)
            await self.announce()

    async def _keep_publishing(self) -> None:
        while True:
            with suppress(TimeoutError):
                pause = _INSTRUMENT_PAUSE if self._instruments_behind else _HEARTBEAT
                async with asyncio.timeout_at(next_beat(pause)):
                    await self._changed.wait()
            self._changed.clear()
            started = time.monotonic()
            with tolerated():  # the next round sends newer figures
                await self._publish()
            # Input also gets in between portions. A backlog ages figures more than a pause does.
            took = time.monotonic() - started
            await asyncio.sleep(
                min(8 * took, _HEARTBEAT) if self._behind else _SHORTEST_ROUND - took
            )

    async def _publish(self) -> None:
        if self.shard.position < self._recovered_at:
            self._answered = await self._thread.run(time.monotonic)
            await self.announce()
            return
        if self.shard.history_unread:
            self._answered = math.inf  # building every model again can take minutes
            warmed = await self._thread.run(self.shard.read_history)
            self._answered = time.monotonic()
            if warmed:
                await until_available(self.save)
        progress = await self._thread.run(self.shard.progress)
        self._unpublished_finishes += progress.finishes
        async with aclosing(self._thread.each(self._review, progress.portions)) as reviewed:
            async for names in reviewed:
                await self._send(names)
        self._report = Report(list(self._snapshots.values()), progress.tally, progress.last_arrival)
        self._answered = self._reported = time.monotonic()
        if progress.oldest_unreported:
            self._latency.observe(max(time.time_ns() - progress.oldest_unreported, 0) / SECOND)
        self._instruments_behind = self._reported - self._instruments_reported < _INSTRUMENT_PAUSE
        if not self._instruments_behind:
            self.instruments = await self._thread.run(self.shard.instruments)
            self._instruments_reported = self._reported
            if self.instruments:
                await self._store.publish({}, _instruments_json(self.instruments))
        await self.announce()
        if points := self._charts.due(self.shard.engine.settings, self._report.books):
            await self._store.extend_charts(points)
        if self._unsent:
            raise self._unsent.with_traceback(None)
        if self._unpublished_finishes and not self._store.unavailable:
            self.finishes = (self.finishes + self._unpublished_finishes)[-1000:]
            self._unpublished_finishes = []

    async def _keep_saving(self) -> None:
        while True:
            await until_beat(_SAVING_PAUSE)
            if (
                self.checkpoint_age >= _CHECKPOINT_SECONDS
                or self._unsaved_events > _MOST_UNSAVED_EVENTS
                or self._store.doubts != self._saved_doubts
            ):
                await until_available(self.save)


def _as_stale(book: BookSnapshot, reason: str) -> BookSnapshot:
    limits = [msgspec.structs.replace(limit, state="unknown") for limit in book.limits]
    return msgspec.structs.replace(book, status="stale", reason=reason, limits=limits)


def _books_json(books: Sequence[BookSnapshot]) -> dict[str, bytes]:
    return {book.book: msgspec.json.encode(book) for book in books}


def _instruments_json(instruments: Sequence[InstrumentSnapshot]) -> dict[str, bytes]:
    return {each.symbol: msgspec.json.encode(each) for each in instruments}
