"""The risk agent's state: an engine for a share of the books, and how far it has read.

Nothing here waits for I/O, and all of it runs on the engine's own thread.
"""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import msgspec

from agents.messages.batches import START, Booking, Offset, ReducedBatch, ShardInput
from agents.messages.requests import Outcome
from agents.shard.limit_keeper import LimitKeeper
from agents.shard.reassembly import Reassembly
from agents.storage import keys
from agents.storage.checkpoint import Checkpoint
from agents.storage.layout import Layout
from agents.storage.store import OutboxEntry
from riskcore.books.changes import Fill, Positions
from riskcore.engine.engine import RiskEngine
from riskcore.engine.history_events import warning_of
from riskcore.engine.settings_changes import describe_changes, position_warnings
from riskcore.factors.refits import RefitRunner
from riskcore.feed.ticks import Ticks
from riskcore.live.instrument_snapshots import instrument_snapshots
from riskcore.records import State
from riskcore.results import BookSnapshot, Event, InstrumentSnapshot, Tally
from riskcore.settings import EngineSettings
from riskcore.times import FOREVER

_log = logging.getLogger(__name__)
# Books are reviewed this many positions at a time, so that input never waits long for its turn.
_LEGS_AT_ONCE = 2000
_LEGS_PER_BOOK = 20  # what a book costs beyond its positions

# Told whether this is the first start, since only then must the files be there.
History = Callable[[bool], Sequence[Ticks]]


@dataclass(frozen=True, slots=True)
class Progress:
    """How far a shard has come with its input."""

    tally: Tally
    last_arrival: int | None
    oldest_unreported: int | None  # the arrival of the oldest tick that is new since the last one
    finishes: list[str]
    portions: list[list[str]]  # its books, in the groups to review them in


class Shard:
    def __init__(
        self,
        settings: EngineSettings,
        layout: Layout,
        stored: Checkpoint | None,
        state_entries: Iterable[bytes],
        history: History,
        run_refits: RefitRunner,
    ) -> None:
        self.layout = layout
        self.position: Offset = stored.position if stored else START
        self.outbox: deque[OutboxEntry] = deque()
        self.limits = LimitKeeper(state_entries, stored.reservations if stored else (), self.outbox)
        self.dropped_books: list[str] = []
        self._sources: dict[int, Offset] = stored.sources if stored else {}
        self._arrivals: dict[int, int] = stored.arrivals if stored else {}
        self._reassembly = Reassembly(stored.pieces if stored else ())
        self._history = history
        self._run_refits = run_refits
        self._oldest_unreported: int | None = None
        self._finishes: list[str] = []
        self._failure: Exception | None = None
        self._logged_changes: list[str] = []
        self._recovering = stored is not None
        if stored:
            _log.info("resuming from the checkpoint of shard %d", layout.shard)
        self._build(settings, stored.engine if stored else None)

    @property
    def engine(self) -> RiskEngine:
        """An engine that failed halfway through a frame must be neither shown nor stored."""
        if self._failure:
            raise self._failure
        return self._engine

    def reconfigure(self, settings: EngineSettings) -> None:
        self._build(settings, self.engine.state())

    def read_history(self, first_start: bool = False) -> int:
        """Catch up with the history files. Return how many models took bars from them."""
        self.history_unread = False
        with self._failing_for_good():
            warmed = self.engine.warm_up(self._history(first_start), time.time_ns())
        if warmed and self.layout.leads:
            _log.info("the history warmed up %d models", warmed)
        self._announce(self.engine.unreported_events())
        return warmed

    def apply(self, shard_input: ShardInput) -> None:
        with self._failing_for_good():
            self._apply(shard_input)

    def progress(self) -> Progress:
        """Asked only once the shard has caught up."""
        if self._recovering:
            self._recovering = False
            self._log_replayed_positions()
        tally, sources = self.engine.tally, self.engine.watermarks.sources
        progress = Progress(
            msgspec.convert(msgspec.to_builtins(tally), Tally),
            max((source.last.arrival for source in sources if source.last), default=None),
            self._oldest_unreported,
            self._finishes,
            self._portions(),
        )
        self._oldest_unreported, self._finishes = None, []
        self.limits.expire(time.time_ns())
        return progress

    def review(self, books: Sequence[str], give_way: Callable[[], None]) -> list[BookSnapshot]:
        held = [book for book in books if book in self.engine.settings.books]  # despite a reload
        snapshots, events = self.engine.review(held, time.time_ns(), give_way)
        self.limits.announce(events)
        return snapshots

    def instruments(self) -> list[InstrumentSnapshot]:
        if not self.layout.leads:
            return []
        view = self.engine.view(time.time_ns())
        return instrument_snapshots(view, list(self.engine.symbols))

    def outcomes(self, changes: Iterable[Fill | Positions]) -> list[Outcome]:
        knows, objection = self.engine.holdings.ledger.knows, self.engine.objection
        return [Outcome(True) if knows(c.id) else Outcome(False, objection(c)) for c in changes]

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(
            log=self.layout.log,
            shards=self.layout.shards,
            position=self.position,
            sources=dict(self._sources),
            arrivals=dict(self._arrivals),
            engine=self.engine.state(),
            reservations=self.limits.partly_filled(),
            pieces=list(self._reassembly.pieces),
        )

    @contextmanager
    def _failing_for_good(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._failure = error
            raise

    def _build(self, settings: EngineSettings, state: State | None) -> None:
        share = self.layout.share(settings)
        engine = RiskEngine(settings, state, share=share, run_refits=self._run_refits)
        if state:
            before = msgspec.convert(state["settings"], EngineSettings)
            self.dropped_books = [name for name in before.books if name not in settings.books]
            self._logged_changes = describe_changes(before, engine.settings, engine.holdings.ledger)
            for note in self._logged_changes:
                _log.info(note)
        for warning in position_warnings(engine.settings, engine.holdings.ledger):
            _log.warning("%s", warning)
        self.limits.keep_only({name: book.limits for name, book in engine.settings.books.items()})
        engine.limit_states = self.limits.limit_states
        self._engine, self._configured = engine, settings.books
        # Stored state reads the history after the log, whose ticks may be of the same days.
        self.history_unread = True
        if not state:
            self.read_history(first_start=True)

    def _log_replayed_positions(self) -> None:
        """Fills since the checkpoint may have made more books' positions live."""
        settings = self.engine.settings
        for note in describe_changes(settings, settings, self.engine.holdings.ledger):
            if note not in self._logged_changes:
                _log.info(note)

    def _portions(self) -> list[list[str]]:
        portions: list[list[str]] = []
        room = 0
        for book in self.engine.settings.books:
            if room <= 0:
                portions.append([])
                room = _LEGS_AT_ONCE
            portions[-1].append(book)
            room -= len(self.engine.holdings[book].legs) + _LEGS_PER_BOOK
        return portions

    def _apply(self, shard_input: ShardInput) -> None:
        if shard_input.position <= self.position:
            return
        for reduced in map(self._reassembly.whole, shard_input.batches):
            if reduced is None or self._is_repeat(reduced):
                continue
            self._reassembly.forget_up_to(reduced)
            for each in reduced.inputs:
                events = self._book(each) if isinstance(each, Booking) else self.engine.apply(each)
                self._announce(events)
            self.outbox.extend(
                OutboxEntry(keys.REJECTED, f"rejected:{each.id}", msgspec.json.encode(each))
                for each in (reduced.rejected if self.layout.leads else ())
            )
            self._sources[reduced.source] = reduced.last
            if arrival := reduced.newest_arrival:
                self._arrivals[reduced.source] = max(arrival, self._arrivals.get(reduced.source, 0))
            self._oldest_unreported = self._oldest_unreported or reduced.arrival
            self._finishes += reduced.finishes
        self.position = shard_input.position

    def _is_repeat(self, reduced: ReducedBatch) -> bool:
        """A tick agent repeats batches after a crash. A topic that is made anew repeats only
        their offsets, and its input was logged later."""
        reached = self._sources.get(reduced.source, START)
        later = reduced.newest_arrival > self._arrivals.get(reduced.source, FOREVER)
        return reduced.last <= reached and not later

    def _announce(self, events: Iterable[Event]) -> None:
        for event in filter(self._announces, events):
            self.outbox.append(OutboxEntry(keys.EVENTS, event.id, msgspec.json.encode(event)))
            if warning := warning_of(event):
                _log.warning("%s", warning)

    def _announces(self, event: Event) -> bool:
        """Every shard sees every input. The lead speaks for what belongs to no book."""
        ownerless = event.book not in self._configured
        return self.layout.leads if ownerless else event.book in self.engine.settings.books

    def _book(self, booking: Booking) -> list[Event]:
        engine, events = self.engine, list[Event]()
        engine.tally.reject_fills("malformed", booking.malformed)
        for change in booking.changes:
            is_new = isinstance(change, Fill) and not engine.holdings.ledger.knows(change.id)
            events += engine.book(change, booking.arrival)
            is_booked = isinstance(change, Fill) and engine.holdings.ledger.knows(change.id)
            if is_new and is_booked and isinstance(change, Fill) and change.cancels is None:
                self.limits.note_fill(change, booking.arrival)
        return events
