"""When a trading day ends, and what is kept until then. It goes by event time alone, so a restart
repeats a record exactly."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import msgspec
import numpy as np

from riskcore.arrays import Floats
from riskcore.books.changes import Sighting
from riskcore.books.holdings import Holdings
from riskcore.factors.instruments import Instruments
from riskcore.factors.marks import MARK, update_marks
from riskcore.factors.refits import GiveWay
from riskcore.live.peaks import Peaks
from riskcore.live.snapshots import book_snapshots
from riskcore.live.view import LiveView
from riskcore.record.closing import ClosingView, closing_view
from riskcore.record.entries import Closing, record_cell
from riskcore.record.results import DayRecord
from riskcore.record.tally import DayTally
from riskcore.records import Records, State, copied, restore, store
from riskcore.results import Judgement
from riskcore.settings import EngineSettings
from riskcore.times import DAY, MINUTE, NEVER

_SAMPLE_EVERY = 15 * MINUTE  # of a recording, whose published figures depend on its speed
_LONGEST_WEEKEND = 4  # days
_BOOKS_AT_ONCE = 64
_OLD = 7 * DAY  # daily closes that come later than this are not explained, for speed


class _Kept(msgspec.Struct):
    open_days: list[int] = []
    last_day: int = NEVER  # that was closed
    tallies: dict[str, DayTally] = {}  # by day
    closing_vars: dict[str, float] = {}
    # A book that traded after its close has a frozen forecast of other positions.
    openings: dict[str, tuple[float | None, float | None]] = {}
    replaced: list[str] = []
    sampled: int = NEVER
    plain: bool = False  # its last prices were old daily closes
    moved_on: list[int] = []  # the instruments that have a price of a later day


class Recorder:
    """`view` gives the engine at these marks and that time."""

    def __init__(
        self,
        settings: EngineSettings,
        instruments: Instruments,
        holdings: Holdings,
        view: Callable[[Records, int], LiveView],
        on_record: Callable[[DayRecord], None],
        state: State | None,
    ) -> None:
        self._settings, self._instruments, self._holdings = settings, instruments, holdings
        self._view, self._on_record = view, on_record
        self._cell = record_cell(settings)
        self._horizons = {each.name: each for each in settings.resolved_horizons}
        self._kept = msgspec.convert(state["kept"], _Kept) if state else _Kept()
        self._last_marks = restore(state["marks"], MARK) if state else np.zeros(0, MARK)
        self.peaks = Peaks(state and state["peaks"])
        self._returns: Callable[[int], Floats] | None = None
        # A state from before any record may still have the trades of earlier days.
        newest = int(instruments.marks["day"].max(initial=NEVER))
        holdings.ledger.recorded = state["recorded"] if state else max(newest - 1, NEVER)

    def state(self) -> State:
        kept, marks = msgspec.to_builtins(self._kept), store(self._last_marks)
        return {
            "kept": kept,
            "marks": marks,
            "peaks": self.peaks.state(),
            "recorded": self.recorded,
        }

    @property
    def recorded(self) -> int:
        recorded = self._holdings.ledger.recorded
        return NEVER if recorded is None else recorded

    @property
    def due(self) -> int | None:
        """When the earliest open day ends."""
        days = self._kept.open_days
        return self._instruments.schedule.day_end(days[0]) if days else None

    def open_day(self, pending: Sequence[Records]) -> int | None:
        days = (day for rows in pending for day in self._days_in(rows))
        return min([*self._kept.open_days, *days], default=None)

    @contextmanager
    def knowing(self, returns: Callable[[int], Floats]) -> Iterator[None]:
        """Each instrument's return on a day, for one that ended while the monitor was stopped."""
        self._returns = returns
        try:
            yield
        finally:
            self._returns = None

    def before_marking(self, rows: Records) -> None:
        kept, marks = self._kept, self._instruments.marks
        if (days := self._days_in(rows)) and days != kept.open_days:
            kept.open_days = sorted({*kept.open_days, *days})
        if kept.open_days and (later := rows["day"] > kept.open_days[0]).any():
            leaving = np.setdiff1d(rows["instrument"][later], kept.moved_on)
            kept.moved_on += leaving.tolist()
            self._last_marks = np.concatenate([self._last_marks, marks[leaving]])
        if days:
            kept.plain = bool(
                ((rows["span"] >= DAY) & (rows["arrival"] - _OLD > rows["time"])).all()
            )

    def after_marking(self, rows: Records, end: int) -> None:
        """Look at the limits now and then during a recording."""
        kept, books = self._kept, self._settings.books
        if end // _SAMPLE_EVERY <= kept.sampled or not kept.open_days or not len(rows):
            return
        kept.sampled = end // _SAMPLE_EVERY
        recording = ((rows["arrival"] - DAY > rows["time"]) & (rows["span"] < DAY)).all()
        if recording and (limited := [name for name, book in books.items() if book.limits]):
            day = kept.open_days[0]
            view, tally = self._closing_view(day, self._marks(), end - 1), self._tally(day)
            view.note_peaks(limited)
            tally.sample(book_snapshots(view, limited, tally.limit_states(limited)))

    def judge(self, judgement: Judgement) -> None:
        days, horizon = self._kept.open_days, self._horizons[judgement.horizon]
        if days and (horizon.bar < DAY or judgement.start // DAY == days[0]):
            is_own = horizon is list(self._horizons.values())[self._cell[0]]
            self._tally(days[0]).judge(judgement, self._settings, self._cell[2] if is_own else None)

    def see(self, sighting: Sighting) -> None:
        if sighting.day > self.recorded:
            self._tally(sighting.day).see(sighting)

    def note_replaced(self, books: Collection[str]) -> None:
        self.peaks.restate(books)
        self._kept.replaced = sorted({*self._kept.replaced, *books})

    def close_day(self, give_way: GiveWay | None) -> None:
        kept, day = self._kept, self._kept.open_days[0]
        returns = self._returns(day) if self._returns else None
        view = self._closing_view(day, self._marks(), self.due or NEVER, returns)
        closing = self._closing(
            replace(view, give_way=give_way), self._tally(day), True, returns is None
        )
        # A day on which nothing of a book's could move is none of its trading days.
        books, records = list(self._settings.books), []
        for start in range(0, len(books), _BOOKS_AT_ONCE):
            records += closing.records(books[start : start + _BOOKS_AT_ONCE])
        records = [each for each in records if each.pnl or view.trades_on(each.book)]
        for record in records:
            kept.closing_vars.pop(record.book, None)
            kept.closing_vars |= (
                {} if record.closing_var is None else {record.book: record.closing_var}
            )
            kept.openings.pop(record.book, None)
            if (
                view.holdings[record.book].legs.tobytes()
                != self._holdings[record.book].legs.tobytes()
            ):
                kept.openings[record.book] = record.closing_var, record.closing_cvar
            self._on_record(record)
        kept.replaced = sorted({*kept.replaced} - {each.book for each in records} & {*books})
        kept.tallies = {key: each for key, each in kept.tallies.items() if int(key) > day}
        kept.open_days, kept.moved_on, self._last_marks = kept.open_days[1:], [], np.zeros(0, MARK)
        self._holdings.ledger.recorded = kept.last_day = day

    def day_so_far(
        self, books: Sequence[str], pending: Sequence[Records], time: int
    ) -> list[DayRecord]:
        if (day := self.open_day(pending)) is None:
            return []
        marks, watch = self._marks(), self._instruments.watch.copy()
        for rows in pending:
            update_marks(marks, rows[rows["day"] <= day], watch)
        gathered = self._kept.tallies.get(str(day), DayTally()).books
        own = {"books": {book: gathered[book] for book in books if book in gathered}}
        tally = msgspec.convert(msgspec.to_builtins(own), DayTally)  # a copy, which it adds to
        closing = self._closing(self._closing_view(day, marks, time), tally, False, False)
        return closing.records([book for book in books if book in self._settings.books])

    def _days_in(self, rows: Records) -> list[int]:
        days = rows["day"][(rows["outside"] == 0) & (rows["day"] > self.recorded)]
        if not len(days):
            return []
        first, last = int(days.min()), int(days.max())
        return [first] if first == last else np.unique(days).tolist()

    def _tally(self, day: int) -> DayTally:
        return self._kept.tallies.setdefault(str(day), DayTally())

    def _marks(self) -> Records:
        marks = copied(self._instruments.marks)
        marks[self._kept.moved_on] = self._last_marks
        return marks

    def _closing_view(
        self, day: int, marks: Records, time: int, returns: Floats | None = None
    ) -> ClosingView:
        view = replace(self._view(marks, time), peaks=self.peaks)
        last = self._kept.last_day
        before = last if day - last <= _LONGEST_WEEKEND else day - 1
        return closing_view(view, self._holdings.at_close(day), day, before, returns)

    def _closing(self, view: ClosingView, tally: DayTally, final: bool, as_judged: bool) -> Closing:
        kept, opening = self._kept, self._holdings.at_close(self.recorded)
        detailed = not (kept.plain and final)
        earlier = kept.closing_vars, kept.openings, {*kept.replaced}
        return Closing(view, opening, tally, *earlier, final, detailed, as_judged)
