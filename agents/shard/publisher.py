"""Publishing the snapshots and events of a worker's shards to Redis."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, aclosing, suppress
from dataclasses import dataclass
from typing import Protocol

import msgspec
from prometheus_client import Histogram

from agents.beat import next_beat
from agents.errors import UnavailableError
from agents.faults import tolerated
from agents.messages.batches import Offset
from agents.shard.engine_thread import EngineThread
from agents.shard.replica import Progress, Replica
from agents.shard.shard import Shard
from agents.shard.valuer import Portion, Valuer, as_stale
from agents.storage.charts import ChartSampler
from agents.storage.layout import LEAD
from agents.storage.store import SNAPSHOT_SECONDS
from riskcore.books.trading import UNRESTRICTED, Restrictions
from riskcore.live.instrument_snapshots import instrument_snapshots
from riskcore.live.outages import NO_OUTAGES, Outages
from riskcore.results import BookSnapshot, InstrumentSnapshot, Tally
from riskcore.times import SECOND

# Seconds from one round to the next, in a small monitor and a large; what arrives is conflated.
_SHORTEST_ROUND, LARGE_ROUND = 0.01, 0.05
_HEARTBEAT = 1.0  # a quiet book is republished this often, with its growing age
_PART_PAUSE = 0.5
_INSTRUMENTS_AT_ONCE, _MOST_INSTRUMENT_PARTS = 500, 10
_BOOKS_AT_ONCE = 16
_STALLED_SECONDS = 60.0


class Owner(Protocol):
    thread: EngineThread
    held: dict[int, Shard]
    recovered_at: Offset
    outages: Outages
    restrictions: Restrictions

    @property
    def replica(self) -> Replica: ...

    def unless_fenced(self, shard: Shard) -> AbstractContextManager[None]: ...

    async def save_soon(self) -> None: ...

    async def latch(self) -> None: ...


@dataclass(frozen=True, slots=True)
class Report:
    tally: Tally
    last_arrival: int | None


class Publisher:
    def __init__(
        self, owner: Owner, latency: Histogram, input_problem: Callable[[], str | None]
    ) -> None:
        self._owner, self._thread = owner, owner.thread
        self._latency = latency
        self._input_problem = input_problem
        self._problem: str | None = None  # as of the last round, like the next
        self._outages = NO_OUTAGES
        self._restrictions = UNRESTRICTED
        self.valuer = Valuer(owner.thread.give_way)
        self.changed = asyncio.Event()
        self.behind = False  # on its input
        self._charts = ChartSampler()
        self._sending = asyncio.Lock()
        self._report: Report | None = None
        self._reported = self._instruments_reported = self._failed = 0.0
        self._answered = time.monotonic()  # when the engine's thread last did
        self._instruments_behind = False
        self._next_instrument = 0
        self._unsent: UnavailableError | None = None  # why the last snapshots stayed in memory
        self._books: tuple[object, list[str]] = None, []
        self._unpublished_finishes: list[str] = []
        self.finishes: list[str] = []  # the newest Finish messages whose figures are out
        self.instruments: dict[str, InstrumentSnapshot] = {}

    @property
    def report(self) -> Report | None:
        """None while recovering, or if the engine has stopped answering."""
        return self._report if time.monotonic() - self._reported < SNAPSHOT_SECONDS else None

    @property
    def stalled(self) -> bool:
        return time.monotonic() - self._answered > _STALLED_SECONDS

    def await_engine(self) -> None:
        """Building models can take minutes, which is no stall. The next round ends the grace."""
        self._answered = math.inf

    def is_current(self, shard: int) -> bool:
        held = self._owner.held.get(shard)
        return bool(held and held.shown and self.report)

    def snapshots(self) -> list[BookSnapshot]:
        """Of the shards that are current."""
        if not (current := {shard for shard in list(self._owner.held) if self.is_current(shard)}):
            return []
        layout, books = self._owner.replica.layout, self._books[1]
        found = (self.valuer.snapshot(book) for book in books if layout.valuer_of(book) in current)
        return [each for each in found if each]

    async def run(self) -> None:
        self.changed.set()
        while True:
            with suppress(TimeoutError):
                pause = _PART_PAUSE if self._instruments_behind else _HEARTBEAT
                async with asyncio.timeout_at(
                    next_beat(pause / (5 if self.valuer.is_large else 1))
                ):
                    await self.changed.wait()
            self.changed.clear()
            started = time.monotonic()
            with tolerated():  # the next round sends newer figures
                await self._publish()
            # Input also gets in between portions. A backlog ages figures more than a pause does.
            took = time.monotonic() - started
            shortest = LARGE_ROUND if self.valuer.is_large else _SHORTEST_ROUND
            await asyncio.sleep(min(8 * took, _HEARTBEAT) if self.behind else shortest - took)

    async def publish_books(self, names: Sequence[str]) -> None:
        """Those of them that this worker values."""
        layout = self._owner.replica.layout
        own = [name for name in names if self.is_current(layout.valuer_of(name))]
        for portion in [(name,) for name in own] if self.valuer.is_large else [tuple(own)]:
            if portion:
                await self._send(await self._thread.run(self._value, Portion(portion)))
        if not self._unsent:
            with suppress(UnavailableError):  # the next round tries again, and shows the fault
                await self._owner.latch()

    async def sign_off(self, shards: Sequence[Shard]) -> None:
        """Leave the last figures in Redis for good, marked as no longer kept up."""
        replica, reason = self._owner.replica, "the monitor has stopped"
        shards = [each for each in shards if replica.position >= each.recovered_at]
        books = self._books_of(shards)
        for portion in await self._thread.run(self.valuer.due, replica.engine, books, True):
            await self._thread.run(self._value, portion)
        for shard in shards:
            own = (book for book in books if replica.layout.valuer_of(book) == shard.number)
            last = [as_stale(each, reason) for each in map(self.valuer.snapshot, own) if each]
            symbols = list(replica.engine.symbols) if shard.number == LEAD else []
            instruments = await self._thread.run(self._instrument_snapshots, symbols)
            for each in instruments:
                each.status = "stale"
            with self._owner.unless_fenced(shard):
                data = {book.book: msgspec.json.encode(book) for book in last}
                await shard.store.publish(data, _instruments_json(instruments), True)
                await shard.announce()

    async def _publish(self) -> None:
        owner, replica = self._owner, self._owner.replica
        if replica.position < owner.recovered_at:
            self._answered = await self._thread.run(time.monotonic)
            await self._announce()
            return
        if replica.history_unread:
            self.await_engine()
            warmed = await self._thread.run(replica.read_history)
            self._answered = time.monotonic()
            if warmed:
                await owner.save_soon()
        shards = [each for each in owner.held.values() if replica.position >= each.recovered_at]
        progress, portions = await self._thread.run(self._begin_round, replica, shards)
        valued: list[str] = []
        async with aclosing(self._thread.each(self._value, portions)) as results:
            async for names in results:
                valued += names
                await self._send(names)
                self._answered = time.monotonic()
        if replica is not owner.replica:
            return
        for shard in shards:
            shard.shown = True
        self._report = Report(progress.tally, progress.last_arrival)
        self._answered = self._reported = time.monotonic()
        if progress.oldest_unreported:
            self._latency.observe(max(time.time_ns() - progress.oldest_unreported, 0) / SECOND)
        await self._publish_instruments(next((s for s in shards if s.number == LEAD), None))
        await self._announce()
        await self._extend_charts(valued)
        if self._unsent:
            raise self._unsent.with_traceback(None)
        if self._unpublished_finishes and not any(each.store.unavailable for each in shards):
            self.finishes = (self.finishes + self._unpublished_finishes)[-1000:]
            self._unpublished_finishes = []

    # These four run on the engine's thread, whose order keeps an older snapshot from coming last.
    def _begin_round(self, replica: Replica, shards: list[Shard]) -> tuple[Progress, list[Portion]]:
        progress = replica.progress()
        self._unpublished_finishes += progress.finishes
        for shard in shards:
            shard.limits.expire(time.time_ns())
        everything = bool(self._unpublished_finishes) or not all(each.shown for each in shards)
        before, self._problem = self._problem, self._input_problem()
        everything |= bool(before) != bool(self._problem)
        missing, self._outages = self._outages, self._owner.outages
        everything |= missing.positions.keys() != self._outages.positions.keys()
        everything |= missing.prices.keys() != self._outages.prices.keys()
        books = self._books_of(shards)
        due = self.valuer.due(replica.engine, books, everything)
        return progress, self._newly_restricted(replica, books) + due

    def _newly_restricted(self, replica: Replica, books: list[str]) -> list[Portion]:
        """Books whose trading state has changed. A small monitor values them all anyway."""
        before, self._restrictions = self._restrictions, self._owner.restrictions
        if before is self._restrictions or not self.valuer.is_large:
            return []
        changed = {book for book, _ in before.items() ^ self._restrictions.items()}
        lineages = replica.engine.holdings.lineages
        bound = [book for book in books if not changed.isdisjoint(lineages[book])]
        starts = range(0, len(bound), _BOOKS_AT_ONCE)
        return [Portion(tuple(bound[at : at + _BOOKS_AT_ONCE])) for at in starts]

    def _value(self, portion: Portion) -> list[str]:
        replica = self._owner.replica
        # Fresh prices would hide the fills that an input problem keeps out.
        names, events = self.valuer.value(replica.engine, portion, self._input_problem())
        for event in events:
            if shard := self._owner.held.get(replica.layout.valuer_of(event.book)):
                shard.limits.announce([event])
        for name in names:
            if shard := self._owner.held.get(replica.layout.valuer_of(name)):
                shard.limits.sight(name, replica.engine, self.valuer.snapshot, time.time_ns())
        return names

    def _instrument_snapshots(self, symbols: Sequence[str]) -> list[InstrumentSnapshot]:
        view = self._owner.replica.engine.view(time.time_ns())
        return instrument_snapshots(view, symbols) if symbols else []

    def _books_of(self, shards: Sequence[Shard]) -> list[str]:
        replica, numbers = self._owner.replica, {each.number for each in shards}
        if self._books[0] != (key := (replica.engine, numbers)):
            books = replica.engine.settings.books
            self._books = key, [name for name in books if replica.layout.valuer_of(name) in numbers]
        return self._books[1]

    def _by_shard(self, names: Sequence[str]) -> dict[Shard, list[str]]:
        groups: dict[Shard, list[str]] = {}
        for name in names:
            if shard := self._owner.held.get(self._owner.replica.layout.valuer_of(name)):
                groups.setdefault(shard, []).append(name)
        return groups

    async def _send(self, names: Sequence[str]) -> None:
        """While Redis is away they reach memory alone, and a later round sends newer ones."""
        async with self._sending:  # so that an older snapshot never overtakes a newer
            for shard, own in self._by_shard(names).items():
                # Only one portion a second tries an absent server, which may take seconds to fail.
                if shard.store.unavailable and time.monotonic() - self._failed <= _HEARTBEAT:
                    return
                known = self._owner.replica.engine.settings.books
                newest = {n: data for n in own if n in known and (data := self.valuer.json(n))}
                try:
                    with self._owner.unless_fenced(shard):
                        await shard.store.publish(newest, {})
                    self._unsent = None
                except UnavailableError as error:
                    self._failed, self._unsent = time.monotonic(), error

    async def withdraw(self, shard: Shard, books: Sequence[str]) -> None:
        async with self._sending:
            await shard.store.withdraw(books)

    async def _announce(self) -> None:
        for shard in list(self._owner.held.values()):
            with self._owner.unless_fenced(shard):
                if shard.store.doubts != shard.doubts:  # Redis may have lost its state
                    shard.doubts = shard.store.doubts
                    await self._thread.run(shard.limits.rewrite_state)
                await shard.announce()
        await self._owner.latch()

    async def _publish_instruments(self, lead: Shard | None) -> None:
        """A large monitor publishes a part of them each time."""
        self._instruments_behind = self._reported - self._instruments_reported < _PART_PAUSE
        if lead is None:
            self.instruments, self._instruments_behind = {}, False
        if lead is None or self._instruments_behind:
            return
        self._instruments_reported = self._reported
        symbols = await self._thread.run(list, self._owner.replica.engine.symbols)
        size = max(_INSTRUMENTS_AT_ONCE, -(-len(symbols) // _MOST_INSTRUMENT_PARTS))
        first = self._next_instrument if self._next_instrument < len(symbols) else 0
        due = (
            symbols
            if self._unpublished_finishes or not self.instruments
            else symbols[first:][:size]
        )
        self._next_instrument, self._instruments_behind = first + size, size < len(symbols)
        for start in range(0, len(due), _INSTRUMENTS_AT_ONCE):
            some = due[start : start + _INSTRUMENTS_AT_ONCE]
            snapshots = await self._thread.run(self._instrument_snapshots, some)
            self.instruments.update({each.symbol: each for each in snapshots})
            with self._owner.unless_fenced(lead):
                await lead.store.publish({}, _instruments_json(snapshots))

    async def _extend_charts(self, names: Sequence[str]) -> None:
        settings = self._owner.replica.engine.settings
        for shard, own in self._by_shard(names).items():
            books = (each for each in map(self.valuer.snapshot, own) if each)
            if points := self._charts.due(settings, books):
                with self._owner.unless_fenced(shard):
                    await shard.store.extend_charts(points)


def _instruments_json(instruments: Sequence[InstrumentSnapshot]) -> dict[str, bytes]:
    return {each.symbol: msgspec.json.encode(each) for each in instruments}
