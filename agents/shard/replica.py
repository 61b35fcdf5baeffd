"""The risk agent's state: one engine for all the books, and how far it has read.

Every worker applies the same log to a replica of its own. Nothing here waits for I/O, and all of
it runs on the engine's thread.
"""

import logging
import time
import uuid
import zlib
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise

import msgspec

from agents.messages.batches import START, Booking, LogInput, Offset, ReducedBatch
from agents.messages.requests import Outcome
from agents.shard.agreement import HoldingsHistory, Testimony
from agents.shard.reassembly import Reassembly
from agents.storage import keys
from agents.storage.checkpoints.blocks import Bases
from agents.storage.checkpoints.loading import Stored
from agents.storage.checkpoints.manifest import Checkpoint
from agents.storage.checkpoints.saving import joined
from agents.storage.layout import Layout
from agents.storage.records import record_entry
from agents.storage.store import STREAM_LENGTH, OutboxEntry
from riskcore.books.changes import Fill, Positions
from riskcore.books.trading import UNRESTRICTED, Restrictions
from riskcore.engine.engine import RiskEngine
from riskcore.engine.history_events import warning_of
from riskcore.engine.settings_changes import describe_changes, position_warnings
from riskcore.factors.ragged import Ragged, handed_over
from riskcore.factors.refits import RefitRunner
from riskcore.feed.frames import Frame
from riskcore.feed.ticks import Ticks
from riskcore.live.limit_states import carried_over
from riskcore.live.outages import NO_OUTAGES, Outages
from riskcore.record.results import DayRecord
from riskcore.records import State
from riskcore.results import Event, Tally
from riskcore.settings import EngineSettings
from riskcore.times import FOREVER

_SHAPING = ("model", "bars", "adaptive")  # the settings that the stored windows' form depends on
_log = logging.getLogger(__name__)
_KEPT_EVENTS = STREAM_LENGTH // 2
_KEPT_FILLS = 1000
_FRAMES_TOGETHER = 8


@dataclass(frozen=True, slots=True)
class History:
    # Told whether this is the first start, since only then must the files be there.
    read: Callable[[bool], Sequence[Ticks]]
    # The same only while `read` would give the same.
    stamp: Callable[[], str] = lambda: uuid.uuid4().hex


@dataclass(frozen=True, slots=True)
class Tools:
    """What a worker lends its engine."""

    history: History
    run_refits: RefitRunner
    give_way: Callable[[], None]
    outages: Callable[[], Outages] = lambda: NO_OUTAGES
    restrictions: Callable[[], Restrictions] = lambda: UNRESTRICTED


@dataclass(frozen=True, slots=True)
class Progress:
    """How far a replica has come with its input."""

    tally: Tally
    last_arrival: int | None
    oldest_unreported: int | None  # the arrival of the oldest tick that is new since the last one
    finishes: list[str]


class Replica:
    """With a `share` it measures only those books, as a shard of format 1 did."""

    def __init__(
        self,
        settings: EngineSettings,
        layout: Layout,
        stored: Stored | None,
        tools: Tools,
        share: Collection[str] | None = None,
    ) -> None:
        past = stored.checkpoint if stored else _nothing_read(layout)
        self.layout = layout
        self.position: Offset = past.position
        self.bases = Bases()
        # While another worker leads, events wait here, in case it dies before it writes them.
        self.outbox: deque[OutboxEntry] | None = None
        self.spare_events: deque[tuple[Offset, OutboxEntry]] = deque()
        self.spare_from = past.position
        self.fills = deque(past.fills, _KEPT_FILLS)
        self.on_fill: Callable[[Fill, int], None] = lambda fill, arrival: None
        self.reservations = [each for each in past.reservations if each.expires > time.time_ns()]
        self.dropped_books: list[str] = []
        self.outran_log = not past.of_all_books  # no replay of the log would lead to this state
        self._sources, self._arrivals = past.sources, past.arrivals
        self._reassembly = Reassembly(past.pieces)
        self._history_stamp = past.history
        self._tools, self._share = tools, share
        self._oldest_unreported: int | None = None
        self._finishes: list[str] = []
        self._failure: Exception | None = None
        self._logged_changes: list[str] = []
        self._records: list[DayRecord] = []
        self._recovering = stored is not None
        if stored:
            _log.info("resuming from the checkpoint")
        self._build(settings, joined(past, stored.segments, self.bases) if stored else None)
        self._holdings = HoldingsHistory(self.position, self.engine.holdings.ledger.digest())

    @property
    def engine(self) -> RiskEngine:
        """An engine that failed halfway through a frame must be neither shown nor stored."""
        if self._failure:
            raise self._failure
        return self._engine

    def reconfigure(self, settings: EngineSettings) -> None:
        before = self.engine
        with self._failing_for_good():
            self._build(settings, before.state_with(handed_over))
        self._engine.limit_states = carried_over(
            before.limit_states, before.settings.books, settings.books
        )
        self._note_holdings(_after(self.position))
        if any(getattr(settings, each) != getattr(before.settings, each) for each in _SHAPING):
            self.bases = Bases()

    def widen(self, settings: EngineSettings) -> None:
        """Measure every book from now on."""
        self._share = set(settings.books)
        self.reconfigure(settings)
        self._share = None

    def read_history(self, first_start: bool = False) -> int:
        """Catch up with the history files. Return how many models took bars from them."""
        self.history_unread = False
        engine, history, warmed = self.engine, self._tools.history, 0
        with self._failing_for_good():
            stamp = history.stamp()
            if stamp == self._history_stamp and engine.history_taken_whole:
                engine.skip_history()
            else:
                warmed = engine.warm_up(history.read(first_start), time.time_ns())
        self._history_stamp = stamp
        if warmed:
            self.outran_log = True
            _log.info("the history warmed up %d models", warmed)
        self._announce(self.engine.unreported_events(), _after(self.position))
        return warmed

    def apply(self, log_input: LogInput) -> None:
        if log_input.position <= self.position:
            return
        with self._failing_for_good():
            inputs: list[Frame | Booking] = []
            for reduced in map(self._reassembly.whole, log_input.batches):
                if reduced and not self._is_repeat(reduced):
                    self._note(reduced, log_input.position)
                    inputs += reduced.inputs
            self._apply(inputs, log_input.position)
        self.position = log_input.position

    def progress(self) -> Progress:
        """Asked only once it has caught up."""
        if self._recovering:
            self._recovering = False
            self._log_replayed_positions()
        tally, sources = self.engine.tally, self.engine.watermarks.sources
        progress = Progress(
            msgspec.convert(msgspec.to_builtins(tally), Tally),
            max((source.last.arrival for source in sources if source.last), default=None),
            self._oldest_unreported,
            self._finishes,
        )
        self._oldest_unreported, self._finishes = None, []
        return progress

    def outcomes(self, changes: Iterable[Fill | Positions]) -> list[Outcome]:
        knows, objection = self.engine.holdings.ledger.knows, self.engine.objection
        return [Outcome(True) if knows(c.id) else Outcome(False, objection(c)) for c in changes]

    def lead(self, outbox: deque[OutboxEntry], saved: Offset) -> None:
        """Write events from now on, and those since the checkpoint. Redis drops any repeats."""
        outbox.extend(entry for position, entry in self.spare_events if position > saved)
        self.outbox = outbox
        self.spare_events.clear()

    def follow(self) -> None:
        self.outbox, self.spare_from = None, self.position

    def testimony(self) -> Testimony:
        self._note_holdings(_after(self.position))
        return Testimony(self.position, self._holdings.digest, self._settings_digest)

    def contradicts(self, position: Offset, holdings: int | None) -> bool:
        """Whether it is known to have had other positions at that place in the log."""
        self._note_holdings(_after(self.position))
        if holdings is None or position > self.position:
            return False
        return self._holdings.contradicts(position, holdings)

    def checkpoint(self) -> Checkpoint:
        self.outran_log = False
        return Checkpoint(
            log=self.layout.log,
            shards=self.layout.shards,
            position=self.position,
            sources=dict(self._sources),
            arrivals=dict(self._arrivals),
            engine=self.engine.state_with(self._cut),
            reservations=[each for each in self.reservations if each.expires > time.time_ns()],
            pieces=list(self._reassembly.pieces),
            of_all_books=True,
            fills=list(self.fills),
            holdings=self.testimony().holdings,
            history=self._history_stamp,
        )

    def _cut(self, name: str, series: Ragged, count: int) -> State:
        self._tools.give_way()
        return self.bases.cut(name, series, count)

    @contextmanager
    def _failing_for_good(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._failure = error
            raise

    def _build(self, settings: EngineSettings, state: State | None) -> None:
        engine = RiskEngine(
            settings,
            state,
            share=self._share,
            run_refits=self._tools.run_refits,
            on_record=self._records.append
            if self._share is None or settings.books.keys() <= {*self._share}
            else None,
        )
        engine.give_way = self._tools.give_way
        engine.heed(self._tools.outages, self._tools.restrictions)
        if state:
            before = msgspec.convert(state["settings"], EngineSettings)
            self.outran_log |= not same_settings(before, settings)
            self.dropped_books += [name for name in before.books if name not in settings.books]
        if state and self._share is None:
            self._logged_changes = describe_changes(before, engine.settings, engine.holdings.ledger)
            for note in self._logged_changes:
                _log.info(note)
        for warning in position_warnings(engine.settings, engine.holdings.ledger):
            _log.warning("%s", warning)
        self._engine, self._settings_digest = engine, _digest_of(settings)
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

    def _apply(self, inputs: Sequence[Frame | Booking], position: Offset) -> None:
        """Running losses cost a pass over all positions, so frames that come together share one."""
        for number, (each, after) in enumerate(pairwise([*inputs, None]), 1):
            self._tools.give_way()
            if isinstance(each, Frame):
                more = isinstance(after, Frame) and number % _FRAMES_TOGETHER != 0
                self._announce(self.engine.apply(each, more_follows=more), position)
            elif each:
                self._announce(self._book(each), position)
            self._note_holdings(position)

    def _note_holdings(self, position: Offset) -> None:
        self._holdings.note(position, self.engine.holdings.ledger.digest())

    def _note(self, reduced: ReducedBatch, position: Offset) -> None:
        self._reassembly.forget_up_to(reduced)
        for rejected in reduced.rejected:
            data = msgspec.json.encode(rejected)
            self._post(OutboxEntry(keys.REJECTED, f"rejected:{rejected.id}", data), position)
        self._sources[reduced.source] = reduced.last
        if arrival := reduced.newest_arrival:
            self._arrivals[reduced.source] = max(arrival, self._arrivals.get(reduced.source, 0))
        self._oldest_unreported = self._oldest_unreported or reduced.arrival
        self._finishes += reduced.finishes

    def _is_repeat(self, reduced: ReducedBatch) -> bool:
        """A tick agent repeats batches after a crash. A topic that is made anew repeats only
        their offsets, and its input was logged later."""
        reached = self._sources.get(reduced.source, START)
        later = reduced.newest_arrival > self._arrivals.get(reduced.source, FOREVER)
        return reduced.last <= reached and not later

    def _announce(self, events: Iterable[Event], position: Offset) -> None:
        for record in self._records:
            self._post(record_entry(record), position)
        self._records.clear()
        for event in events:
            self._post(OutboxEntry(keys.EVENTS, event.id, msgspec.json.encode(event)), position)
            if warning := warning_of(event):
                _log.warning("%s", warning)

    def _post(self, entry: OutboxEntry, position: Offset) -> None:
        if self.outbox is not None:
            self.outbox.append(entry)
            return
        self.spare_events.append((position, entry))
        if len(self.spare_events) > _KEPT_EVENTS:
            self.spare_from = self.spare_events.popleft()[0]

    def _book(self, booking: Booking) -> list[Event]:
        engine, events = self.engine, list[Event]()
        engine.tally.reject_fills("malformed", booking.malformed)
        for change in booking.changes:
            is_new = isinstance(change, Fill) and not engine.holdings.ledger.knows(change.id)
            events += engine.book(change, booking.arrival)
            is_booked = isinstance(change, Fill) and engine.holdings.ledger.knows(change.id)
            if is_new and is_booked and isinstance(change, Fill) and change.cancels is None:
                self.fills.append((change, booking.arrival))
                self.on_fill(change, booking.arrival)
            self._tools.give_way()
        return events


def _digest_of(settings: EngineSettings) -> int:
    fields = list(settings.engine_fields.values())
    return zlib.crc32(msgspec.json.encode(fields, enc_hook=float, order="deterministic"))


def same_settings(stored: EngineSettings, settings: EngineSettings) -> bool:
    plain = (msgspec.to_builtins(e.engine_fields, enc_hook=float) for e in (stored, settings))
    return bool(next(plain) == next(plain))


def _nothing_read(layout: Layout) -> Checkpoint:
    return Checkpoint(log=layout.log, shards=layout.shards, position=START, sources={}, engine={})


def _after(position: Offset) -> Offset:
    return position[0], position[1] + 1
