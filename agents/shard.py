"""The risk agent's state: an engine for a share of the books, and how far it has read.

Nothing here waits for I/O, and all of it runs on the engine's own thread.
"""

import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import msgspec

from agents import keys
from agents.checkpoint import Checkpoint
from agents.errors import StateError
from agents.parcels import START, Delivery, Position
from agents.store import Announcement
from riskcore.engine.changes import describe_changes
from riskcore.engine.engine import RiskEngine
from riskcore.engine.models import RefitTimer
from riskcore.engine.results import BookSnapshot, InstrumentSnapshot, Tally
from riskcore.engine.settings import EngineSettings
from riskcore.engine.ticks import Ticks

_log = logging.getLogger(__name__)

# Told whether this is the first start, since only then must the files be there.
History = Callable[[bool], Sequence[Ticks]]


@dataclass(frozen=True, slots=True)
class Layout:
    """Which log a shard reads, and which share of the books it holds."""

    log: str
    shard: int = 0
    shards: int = 1

    @property
    def leads(self) -> bool:
        """Every shard sees every tick. One of them reports on ticks and instruments."""
        return self.shard == 0

    def require(self, stored: Checkpoint) -> None:
        """Refuse a checkpoint whose positions would mean nothing in this log."""
        if (stored.log, stored.shards) != (self.log, self.shards):
            raise StateError(
                f"the stored state follows {stored.log} in {stored.shards} shard(s), not "
                f"{self.log} in {self.shards}; use another Redis database"
            )


@dataclass(frozen=True, slots=True)
class Report:
    """A shard's figures at one moment."""

    books: list[BookSnapshot]
    instruments: list[InstrumentSnapshot] | None
    tally: Tally
    last_arrival: int | None
    oldest_unreported: int | None  # the arrival of the oldest tick that is new in this report
    finishes: list[str]


class Shard:
    def __init__(
        self,
        settings: EngineSettings,
        layout: Layout,
        stored: Checkpoint | None,
        history: History,
        refit_timer: RefitTimer,
    ) -> None:
        self.layout = layout
        self.position: Position = START
        self.outbox: deque[Announcement] = deque()
        self.dropped_books: list[str] = []
        self._sources: dict[int, Position] = {}
        self._oldest_unreported: int | None = None
        self._finishes: list[str] = []
        self._failure: Exception | None = None
        if stored:
            self._resume(stored, settings)
        self.engine = RiskEngine(
            settings, stored.engine if stored else None, refit_timer=refit_timer
        )
        if not stored or not self.engine.warm:
            warmed = self.engine.warm_up(history(stored is None), time.time_ns())
            if warmed and layout.leads:
                _log.info("the history warmed up %d models", warmed)

    def apply(self, delivery: Delivery) -> None:
        try:
            self._apply(delivery)
        except Exception as error:
            self._failure = error
            raise

    def report(self, with_instruments: bool) -> Report:
        self._require_whole()
        moment = self.engine.moment(time.time_ns())
        tally, sources = self.engine.tally, self.engine.watermarks.sources
        report = Report(
            moment.books(),
            moment.instruments() if with_instruments and self.layout.leads else None,
            msgspec.structs.replace(tally, rejected=dict(tally.rejected)),
            max((source.last.arrival for source in sources if source.last), default=None),
            self._oldest_unreported,
            self._finishes,
        )
        self._oldest_unreported, self._finishes = None, []
        return report

    def checkpoint(self) -> Checkpoint:
        self._require_whole()
        return Checkpoint(
            log=self.layout.log,
            shards=self.layout.shards,
            position=self.position,
            sources=dict(self._sources),
            engine=self.engine.state(),
        )

    def _require_whole(self) -> None:
        """An engine that failed halfway through a frame must be neither shown nor stored."""
        if self._failure:
            raise self._failure

    def _apply(self, delivery: Delivery) -> None:
        if delivery.position <= self.position:
            return
        for parcel in delivery.parcels:
            if parcel.last <= self._sources.get(parcel.source, START):
                continue  # the tick agent sent it again after a crash
            for frame in parcel.inputs:
                self.outbox.extend(
                    Announcement(keys.EVENTS, event.id, msgspec.json.encode(event))
                    for event in self.engine.apply(frame)
                )
            self.outbox.extend(
                Announcement(keys.REJECTED, f"rejected:{tick.id}", msgspec.json.encode(tick))
                for tick in (parcel.rejected if self.layout.leads else ())
            )
            self._sources[parcel.source] = parcel.last
            self._oldest_unreported = self._oldest_unreported or parcel.arrival
            self._finishes += parcel.finishes
        self.position = delivery.position

    def _resume(self, stored: Checkpoint, settings: EngineSettings) -> None:
        self.position, self._sources = stored.position, stored.sources
        before = msgspec.convert(stored.engine["settings"], EngineSettings)
        self.dropped_books = [name for name in before.books if name not in settings.books]
        _log.info("resuming from the checkpoint of shard %d", self.layout.shard)
        for note in describe_changes(before, settings):
            _log.info(note)
