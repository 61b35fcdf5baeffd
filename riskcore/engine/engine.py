"""The risk engine. It has no I/O and no clock, so live runs and backtests share it."""

from collections.abc import Callable, Collection, Mapping, Sequence

import msgspec
import numpy as np

from riskcore.books.catalogue import Restrike
from riskcore.books.changes import Change, Fill, Positions, Sightings
from riskcore.books.contracts import Contracts
from riskcore.books.holdings import Holdings
from riskcore.books.ledger import Ledger
from riskcore.books.stored_legs import renumbered
from riskcore.books.trading import UNRESTRICTED, Restrictions
from riskcore.engine.adjustments import Adjustments
from riskcore.engine.bars import Bars
from riskcore.engine.bookkeeper import Bookkeeper
from riskcore.engine.catch_up import CatchUp
from riskcore.engine.corrections import Corrections
from riskcore.engine.expiries import Expiries
from riskcore.engine.intake import Intake
from riskcore.engine.journal import Journal
from riskcore.engine.parts import Parts
from riskcore.engine.pauses import Pauses
from riskcore.engine.recent_views import RecentViews
from riskcore.engine.suspects import Suspects
from riskcore.factors.days import TradingDays
from riskcore.factors.history import history_rows
from riskcore.factors.instruments import Instruments
from riskcore.factors.marks import update_marks
from riskcore.factors.ragged import Cutter, Ragged, whole
from riskcore.factors.refits import GiveWay, RefitRunner
from riskcore.feed.frames import ROW, Frame
from riskcore.feed.ticks import Ticks
from riskcore.limits.check import check_trades
from riskcore.limits.decisions import Decision
from riskcore.live.instrument_snapshots import instrument_snapshots
from riskcore.live.limit_states import record_states
from riskcore.live.outages import NO_OUTAGES, Outages
from riskcore.live.snapshots import book_snapshots
from riskcore.live.view import KeptForecasts, LiveView
from riskcore.markets.actions import CorporateAction, Correction
from riskcore.quotes.marking import Marking
from riskcore.quotes.store import QuoteStore
from riskcore.record.recorder import Recorder
from riskcore.record.results import DayRecord
from riskcore.records import Records, State, copied
from riskcore.results import (
    BookSnapshot,
    Event,
    InstrumentSnapshot,
    Judgement,
    LimitEvent,
    LimitState,
    Tally,
    Verdict,
)
from riskcore.scoring.periods import Periods
from riskcore.scoring.verdicts import verdicts
from riskcore.settings import EngineSettings
from riskcore.valuation.sums import KeptSums

STATE_FORMAT = 2


class RiskEngine:
    """Turns frames into forecasts, breach counts and events.

    `state` is an earlier engine's `state()`, of which it keeps all that the settings still ask
    for. `share` names the books to measure, whole families; it follows the positions of all.
    `on_judgement` sees every forecast as it is judged. `run_refits` stands in for `map` over the
    GARCH fits that fall due together, and may time them or spread them over threads. With
    `on_record` it keeps the daily record, and hands over each book's as the day ends.
    """

    def __init__(
        self,
        settings: EngineSettings,
        state: State | None = None,
        *,
        share: Collection[str] | None = None,
        on_judgement: Callable[[Judgement], None] | None = None,
        run_refits: RefitRunner = map,
        on_record: Callable[[DayRecord], None] | None = None,
    ) -> None:
        if state and state.get("format", 1) > STATE_FORMAT:
            raise ValueError(
                f"the state has format {state['format']}; this version reads up to {STATE_FORMAT}"
            )
        ledger = Ledger(settings.books, state.get("ledger") if state else None)
        configured = settings
        if share is not None:
            books = {name: book for name, book in settings.books.items() if name in share}
            settings = msgspec.structs.replace(settings, books=books)
        self.settings = settings
        self.limit_states: dict[tuple[str, str], LimitState] = {}
        self._outages: Callable[[], Outages] = lambda: NO_OUTAGES
        self._restrictions: Callable[[], Restrictions] = lambda: UNRESTRICTED
        self.tally = msgspec.convert(state["tally"], Tally) if state else Tally()
        self._timing = settings.timing
        self._instruments = instruments = Instruments(settings, self.tally, run_refits)
        self._models = list(instruments.models.values())
        self._on_judgement = on_judgement
        judge = self._judge if on_record else on_judgement
        self._periods = [
            Periods(settings, horizon, instruments, judge) for horizon in settings.resolved_horizons
        ]
        self._pauses = Pauses(instruments, self._periods, len(settings.books))
        if state:
            self._restore(state)
        self._intake = Intake(self._timing, instruments, self.tally, state)
        self.watermarks = self._intake.watermarks
        contracts = Contracts(instruments.catalogue, instruments.number)
        contracts.restrike(msgspec.convert((state or {}).get("restrikes", {}), dict[str, Restrike]))
        with instruments.numbering():
            self.holdings = Holdings(settings.books, ledger, contracts)
        self._suspects = Suspects(instruments, state)
        quotes = QuoteStore(instruments, contracts, self._intake.pending)
        self._marking = Marking(instruments, quotes, (state or {}).get("quotes"))
        # A check cannot take a factor on, so those that never tick are there from the start.
        derived = [*filter(instruments.catalogue.is_derived, settings.instruments)]
        with instruments.numbering():
            contracts.unit_legs(s for s in derived if not instruments.catalogue.sources(s))
        quotes.follow([*derived, *sorted(ledger.held())])
        parts = Parts(
            instruments,
            self._intake,
            self.holdings,
            self._periods,
            self._suspects,
            self._marking,
            self._live_marks,
            self._pauses,
        )
        self._bookkeeper = Bookkeeper(configured, parts, self.tally)
        expiries = Expiries(self._bookkeeper, instruments, state)
        self._adjustments = adjustments = Adjustments(
            settings.corporate_actions, parts, state.get("adjustments") if state else None
        )
        self._corrections = corrections = Corrections(parts, adjustments, state)
        recorder = on_record and Recorder(
            settings,
            instruments,
            self.holdings,
            self._view_at,
            on_record,
            (state or {}).get("record"),
        )
        self.journal = Journal(settings, self.holdings, self.watermarks, recorder, state)
        self._bars = Bars(self._timing, parts, adjustments, corrections, expiries, recorder, state)
        self._catch_up = CatchUp(configured, parts, adjustments, corrections, self._bars, state)
        self._unreported: list[Event] = []
        self._kept_forecasts: KeptForecasts = {}
        self._kept_sums = KeptSums()
        self._recent = RecentViews(self._view, self._prints_shown, self._pauses)
        parts.note_moved(settings.books)
        instruments.link_proxies()
        instruments.link_series(state)
        quotes.take_new_terms(self._live_marks(), self.watermarks.newest)
        self._marking.seed(self._live_marks)
        for models in self._models:
            models.running_bar(self._intake.believed_steps())

    @property
    def give_way(self) -> GiveWay | None:
        """If set, a large engine calls it every few milliseconds while it closes a bar.

        It may run checks, which see the engine as it was just before, but must give no input.
        """
        return self._pauses.give_way

    @give_way.setter
    def give_way(self, give_way: GiveWay | None) -> None:
        self._pauses.give_way = give_way

    def heed(
        self, outages: Callable[[], Outages], restrictions: Callable[[], Restrictions]
    ) -> None:
        """Live figures and checks ask these what input is missing, and which books may trade.

        Each gives the same object until it changes. Neither changes any state.
        """
        self._outages, self._restrictions = outages, restrictions

    @property
    def open_day(self) -> int | None:
        """The earliest trading day that has had a price, and has no record yet."""
        recorder = self._bars.recorder
        return recorder.open_day(self._intake.believed_steps()) if recorder else None

    def day_so_far(self, books: Sequence[str]) -> list[DayRecord]:
        """The records of the open day, as they would be if it closed now."""
        recorder, steps = self._bars.recorder, self._intake.believed_steps()
        steps = [self._adjustments.on_old_basis(rows) for rows in steps]
        return recorder.day_so_far(books, steps, self.watermarks.newest) if recorder else []

    def warm_up(self, history: Sequence[Ticks], now: int) -> int:
        """Give the models the history that they lack. Return how many took any.

        That is all of it at first, and later what is new or corrected in it. A bar that the history
        leaves unfinished, or that `now` is inside, stays open. The events, such as those for wrong
        prices, come with the next call of `apply` or `book`.
        """
        self._note_input()
        symbols = {symbol for each in history for symbol in each.symbols}
        # The caller may hold the ticks no longer, and then each batch's codes are freed in turn.
        history = list(history)
        files = [history_rows(history.pop(0), self._instruments) for _ in range(len(history))]
        turned_away = symbols - self._instruments.numbers.keys()
        warmed, events = self._catch_up.take([*filter(len, files)], turned_away, now)
        self._unreported += events
        return warmed

    @property
    def history_taken_whole(self) -> bool:
        """Whether `warm_up` has nothing more to take from the history that it was last given.

        It may have if that had no rows, or rows whose time had not come; or if, since then, the
        settings have changed in more than limits and stress tests, a split or a dividend has been
        declared for a day that it reaches, or a symbol that it had no room for has been taken on.
        """
        return self._catch_up.last_reading.whole

    def skip_history(self) -> None:
        """In place of a `warm_up` that has nothing to take: say again what is wrong in it."""
        self._unreported += self._catch_up.warnings()

    def unreported_events(self) -> list[Event]:
        """Those of `warm_up`, for a caller that cannot wait for them."""
        events, self._unreported = self._unreported, []
        return events

    def apply(self, frame: Frame, *, more_follows: bool = False) -> list[Event]:
        """Take in a frame, close the bars that it completes, and return what happened.

        With `more_follows` the next input must be a frame, and running losses wait for that one.
        """
        self.journal.before_frame(self.view)
        self._note_input(frame)
        with self._pauses.in_frame():
            events = self.unreported_events() + self._bars.apply(frame, more_follows)
        if len(frame.rows):
            self.journal.note_peaks(self.view)
        return events

    def book(self, change: Change, arrival: int | None = None) -> list[Event]:
        """Apply a fill, a replacement of positions, a split, a dividend or a correction, once.

        `arrival` is on the wall clock.
        """
        if isinstance(change, Sightings):
            self.journal.take(change)
            return []
        self._note_input()
        events = self.unreported_events()
        if isinstance(change, Correction):
            return events + self._corrections.declare(change)
        if isinstance(change, CorporateAction):
            self._adjustments.declare(change)
            return events + self._adjustments.apply_before(np.zeros(0, ROW))
        marks, closed = self._live_marks(), self.watermarks.closed
        days = TradingDays(marks, self._instruments.schedule, arrival, self.holdings.ledger.time)
        events += self._adjustments.apply_through(days.by_instrument)
        time = arrival or self.watermarks.newest
        with self.journal.following(change, lambda: self.view(arrival)):
            return events + self._bookkeeper.apply(change, days, marks, closed, time)

    def objection(self, change: Fill | Positions) -> str | None:
        """The reason for which `book` would reject a new change, if there is one."""
        return self._bookkeeper.objection(change, self.watermarks.closed)

    def view(self, now: int | None = None) -> LiveView:
        """The engine at its newest prices. With the wall clock's `now`, old prices are stale."""
        return self._view(now, False)

    def recent_view(self, now: int) -> LiveView:
        """A view for checks, shared by those that come within 150 ms with no input between.

        While ticks flow, a large book's scenarios may be out by up to 1% of its deviation.
        """
        self._recent.note_conditions(self._outages(), self._restrictions())
        return self._recent.recent(now)

    def snapshot(self, book: str, now: int | None = None) -> BookSnapshot:
        """One book's live figures."""
        return book_snapshots(self.view(now), [book], self.limit_states)[0]

    def review(
        self, books: Sequence[str], now: int, give_way: GiveWay | None = None
    ) -> tuple[list[BookSnapshot], list[LimitEvent]]:
        """The books' live figures, whose limit states are now taken as the current ones.

        `give_way` is called between stages. It may ask the engine questions, but give it no input.
        """
        view = (self.recent_view(now) if now else self.view(now)).at(now, give_way)
        snapshots = book_snapshots(view, books, self.limit_states, give_way or (lambda: None))
        return snapshots, record_states(snapshots, self.limit_states, now)

    def check(self, book: str, trades: Mapping[str, float], now: int | None = None) -> Decision:
        """Whether the book may trade these quantities. It changes nothing."""
        return check_trades(self._recent.exact(now), book, trades, {})

    def instrument(self, symbol: str, now: int | None = None) -> InstrumentSnapshot:
        """One instrument's live price and volatilities."""
        return instrument_snapshots(self.view(now), [symbol])[0]

    def verdicts(self) -> list[Verdict]:
        """The backtest so far, for every book, horizon, method and confidence."""
        return verdicts(self.settings, self._periods)

    @property
    def symbols(self) -> Collection[str]:
        """Those that it follows."""
        return self._instruments.visible.keys()

    @property
    def next_close(self) -> int | None:
        """The earliest time that something waits for event time to pass, by the grace period."""
        held = [int(rows["time"].min()) for rows in self._intake.prints.undecided() if len(rows)]
        ends = [
            *(models.open_until for models in self._models),
            *self._intake.pending.ends[:1],
            *held,
            self._bars.recorder.due if self._bars.recorder else None,
        ]
        return min((end for end in ends if end is not None), default=None)

    def state(self) -> State:
        """All that the engine knows, as plain values and arrays that it will not touch again."""
        return self.state_with(whole)

    @property
    def series(self) -> list[tuple[str, Ragged, int]]:
        """The windows and the daily closes, which are most of the state, and how many of each."""
        named = (pair for models in self._models for pair in models.series_by_name.items())
        return [(name, each, len(self._instruments.marks)) for name, each in named]

    def take_periods(self, other: "RiskEngine") -> None:
        """Take over the forecasts and counts of its books. It must have had the same input."""
        self._note_input()
        numbers = self._instruments.admit(other._instruments.symbols, always=True)
        for mine, theirs in zip(self._periods, other._periods, strict=True):
            state = theirs.state()
            mine.restore(state | {"legs": renumbered(state["legs"], numbers)}, other.settings)

    def state_with(self, cut: Cutter) -> State:
        """The state, with its series as `cut` gives them."""
        return {
            "format": STATE_FORMAT,
            "settings": msgspec.to_builtins(self.settings.engine_fields, enc_hook=float),
            "tally": msgspec.to_builtins(self.tally),
            **self._instruments.state(cut),
            **self._intake.state(),
            "ledger": self.holdings.ledger.state(),
            "quotes": self._marking.state(),
            "restrikes": msgspec.to_builtins(self._instruments.catalogue.restrikes),
            "adjustments": self._adjustments.state(),
            **self._suspects.state(),
            **self._corrections.state(),
            **self._bars.state(),
            **self.journal.state(),
            **self._catch_up.state(),
            "periods": {_key(periods): periods.state() for periods in self._periods},
        }

    def _restore(self, state: State) -> None:
        stored = msgspec.convert(state["settings"], EngineSettings)
        self._instruments.restore(state, stored.model != self.settings.model)
        for periods in self._periods:
            if _key(periods) in state["periods"]:
                periods.restore(state["periods"][_key(periods)], stored)

    def _note_input(self, frame: Frame | None = None) -> None:
        self._kept_forecasts.clear()
        self._recent.note_input(frame)

    def _judge(self, judgement: Judgement) -> None:
        if self._bars.recorder:
            self._bars.recorder.judge(judgement)
        if self._on_judgement:
            self._on_judgement(judgement)

    def _view_at(self, marks: Records, time: int) -> LiveView:
        """It rests on the input alone, and shares nothing with the live views."""
        doubts = (
            self._adjustments.unadjusted(marks),
            self._marking.rejected(),
            self._suspects.flags(),
        )
        parts = self.settings, self._instruments, marks, self.holdings, self._periods
        return LiveView(*parts, time, None, *doubts, {})

    def _view(self, now: int | None, loose: bool) -> LiveView:
        marks, time = self._live_marks(now), self.watermarks.newest
        self._adjustments.show_dividends(marks)
        outages = self._outages()
        return LiveView(
            self.settings,
            self._pauses.instruments,
            marks,
            self.holdings,
            self._pauses.periods,
            time,
            now,
            self._adjustments.unadjusted(marks) | outages.awaiting_terms(marks, self._instruments),
            self._marking.rejected(),
            self._suspects.flags(),
            {} if self._pauses.paused else self._kept_forecasts,
            self._kept_sums,
            loose,
            outages,
            self._restrictions(),
            self.journal.peaks,
        )

    def _prints_shown(self, now: int) -> int:
        held, latest = self._intake.prints.undecided(), now - self._timing.grace
        return sum(int((rows["arrival"] <= latest).sum()) for rows in held)

    def _live_marks(self, now: int | None = None) -> Records:
        marks, steps = copied(self._pauses.instruments.marks), self._intake.believed_steps()
        watch = self._instruments.watch.copy()
        for rows in steps:
            update_marks(marks, self._adjustments.on_old_basis(rows), watch)
        # A held print that has stood for the grace period shows, even if event time has stopped.
        for rows in self._intake.prints.undecided() if now else ():
            stood = rows["arrival"] <= (now or 0) - self._timing.grace
            newer = rows["time"] >= marks["time"][rows["instrument"]]
            update_marks(marks, self._adjustments.on_old_basis(rows[stood & newer]), watch)
        return marks


def _key(periods: Periods) -> str:
    return f"{periods.horizon.bars}x{periods.horizon.bar}"
