"""The risk engine. It has no I/O and no clock, so live runs and backtests share it."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import nullcontext

import msgspec
import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.books.contracts import Contracts
from riskcore.books.holdings import Holdings
from riskcore.books.ledger import Ledger
from riskcore.books.orders import Fill, Positions
from riskcore.engine import history as warming
from riskcore.engine.bookkeeper import Bookkeeper
from riskcore.engine.expiries import Expiries
from riskcore.engine.frames import Frame
from riskcore.engine.instrument_snapshots import instrument_snapshots
from riskcore.engine.marks import MARK, blank_marks, current_day, update_marks
from riskcore.engine.models import InstrumentModels, RefitTimer
from riskcore.engine.moment import Moment
from riskcore.engine.pending import PendingSteps
from riskcore.engine.periods import Periods
from riskcore.engine.results import (
    BookSnapshot,
    Event,
    InstrumentSnapshot,
    Judgement,
    LimitEvent,
    LimitState,
    RejectedFillEvent,
    Tally,
    Verdict,
)
from riskcore.engine.settings import EngineSettings
from riskcore.engine.snapshots import book_snapshots
from riskcore.engine.ticks import Ticks
from riskcore.engine.verdicts import verdicts
from riskcore.engine.watermarks import Watermarks
from riskcore.limits.check import check_trades
from riskcore.limits.decisions import Decision
from riskcore.limits.states import record_states
from riskcore.records import Records, State, restore, store
from riskcore.times import DAY, NEVER


class RiskEngine:
    """Turns frames into forecasts, breach counts and events.

    `state` is an earlier engine's `state()`, of which it keeps all that the settings still ask
    for. `share` names the books to measure, whole families; it follows the positions of all.
    `on_judgement` sees every forecast as it is judged. `refit_timer` wraps each GARCH fit.
    """

    def __init__(
        self,
        settings: EngineSettings,
        state: State | None = None,
        *,
        share: Collection[str] | None = None,
        on_judgement: Callable[[Judgement], None] | None = None,
        refit_timer: RefitTimer = nullcontext,
    ) -> None:
        ledger = Ledger(settings.books, state.get("ledger") if state else None)
        configured = settings.books
        if share is not None:
            books = {name: book for name, book in settings.books.items() if name in share}
            settings = msgspec.structs.replace(settings, books=books)
        self.settings = settings
        self.limit_states: dict[tuple[str, str], LimitState] = {}
        self.tally = msgspec.convert(state["tally"], Tally) if state else Tally()
        self._timing = settings.timing
        self.watermarks = Watermarks(self._timing, state["watermarks"] if state else None)
        self._pending = PendingSteps(self._timing.step, state["pending"] if state else None)
        self._symbols: dict[str, int] = {}
        self._marks = blank_marks(0)  # as of the complete steps
        self._models = {
            bar: InstrumentModels(bar, settings.model, self.tally, refit_timer)
            for bar in settings.bar_sizes
        }
        self._periods = [
            Periods(settings, horizon, self._models[horizon.bar], on_judgement)
            for horizon in settings.resolved_horizons
        ]
        if state:
            self._restore(state)
        contracts = Contracts(settings.instruments, settings.fx, self._number)
        self.holdings = Holdings(settings.books, ledger, contracts)
        self._bookkeeper = Bookkeeper(
            configured, self.holdings, settings.feed.max_symbols, self.tally, self._note_moved
        )
        self._expiries = Expiries(settings.instruments, self._bookkeeper)
        self._note_moved(settings.books)
        proxies = {
            self._number(symbol): self._number(terms.proxy)
            for symbol, terms in settings.instruments.items()
            if terms.proxy
        }
        for models in self._models.values():
            models.proxies = proxies

    def warm_up(self, history: Sequence[Ticks], now: int) -> int:
        """Warm up the models that have no forecast yet. Return how many there were.

        A bar that the history leaves unfinished, or that `now` is inside, stays open.
        """
        history = [ticks for ticks in history if len(ticks)]
        if not history:
            return 0
        step = self._timing.step
        parts = [warming.history_rows(t, self._admit(t.symbols), step) for t in history]
        if not self.watermarks.sources:
            for ticks in history:
                self.watermarks.close_input(int(ticks.times.max()), ticks.span >= DAY, now)
        closed = self.watermarks.closed
        warmed = sum(warming.warm_models(each, parts, closed) for each in self._models.values())
        days = warming.daily_rows(parts)
        update_marks(self._marks, days[self._marks["time"][days["instrument"]] == NEVER])
        self._expiries.settle(closed, self._symbols, self._marks)
        for periods in self._periods if warmed else ():
            periods.freeze_unopened(closed, self.holdings)
        return warmed

    def apply(self, frame: Frame) -> list[Event]:
        """Take in a frame, close the bars that it completes, and return what happened."""
        for reason, count in frame.rejected.items():
            self.tally.reject_ticks(reason, count)
        too_late = self.watermarks.advance(frame)
        if len(frame.rows):
            self._accept(frame, too_late)
        events: list[Event] = []
        closed = self.watermarks.closed
        for end, rows in self._pending.take_until(closed):
            events += self._close_bars(end - 1)
            update_marks(self._marks, rows)
            for models in self._models.values():
                models.observe(end, rows)
                if models.open_until is not None and models.open_until > end:
                    events += self._running_breaches(models, end, models.table["latest"])
        events += self._close_bars(closed)
        for models in self._models.values():
            events += self._breaches_in_open_steps(models)
        return events

    def book(self, change: Fill | Positions, arrival: int | None = None) -> list[RejectedFillEvent]:
        """Apply a fill or a replacement of positions, once. `arrival` is on the wall clock."""
        self.holdings.begin_day(current_day(self._live_marks(), arrival))
        return self._bookkeeper.apply(change, self.watermarks.closed, arrival or self._time)

    def objection(self, change: Fill | Positions) -> str | None:
        """The reason for which `book` would reject a new change, if there is one."""
        return self._bookkeeper.objection(change, self.watermarks.closed)

    def moment(self, now: int | None = None) -> Moment:
        """The engine at its newest prices. With the wall clock's `now`, old prices are stale."""
        return Moment(
            self.settings,
            self._symbols,
            self._live_marks(),
            self.holdings,
            list(self._models.values()),
            self._periods,
            self._time,
            now,
        )

    def snapshot(self, book: str, now: int | None = None) -> BookSnapshot:
        """One book's live figures."""
        return book_snapshots(self.moment(now), [book], self.limit_states)[0]

    def review(self, books: Sequence[str], now: int) -> tuple[list[BookSnapshot], list[LimitEvent]]:
        """The books' live figures, whose limit states are now taken as the current ones."""
        snapshots = book_snapshots(self.moment(now), books, self.limit_states)
        return snapshots, record_states(snapshots, self.limit_states, now)

    def check(self, book: str, trades: Mapping[str, float], now: int | None = None) -> Decision:
        """Whether the book may trade these quantities. It changes nothing."""
        return check_trades(self.moment(now), book, trades, {})

    def instrument(self, symbol: str, now: int | None = None) -> InstrumentSnapshot:
        """One instrument's live price and volatilities."""
        return instrument_snapshots(self.moment(now), [symbol])[0]

    def verdicts(self) -> list[Verdict]:
        """The backtest so far, for every book, horizon, method and confidence."""
        return verdicts(self.settings, self._periods)

    @property
    def symbols(self) -> Collection[str]:
        """Those that it follows."""
        return self._symbols.keys()

    @property
    def warm(self) -> bool:
        """Whether every instrument that a book holds has a forecast at every bar size."""
        return not any(self.holdings.portfolio.any(~m.ready).any() for m in self._models.values())

    @property
    def next_close(self) -> int | None:
        """The earliest end of a step or bar that has prices in it and is not complete."""
        ends = [models.open_until for models in self._models.values()] + [*self._pending.ends[:1]]
        return min((end for end in ends if end is not None), default=None)

    def state(self) -> State:
        """All that the engine knows, as plain values and arrays that it will not touch again."""
        fields = {name: getattr(self.settings, name) for name in EngineSettings.__struct_fields__}
        return {
            "settings": msgspec.to_builtins(fields, enc_hook=float),
            "tally": msgspec.to_builtins(self.tally),
            "symbols": list(self._symbols),
            "watermarks": self.watermarks.state(),
            "pending": self._pending.state(),
            "ledger": self.holdings.ledger.state(),
            "marks": store(self._marks),
            "models": {str(bar): models.state() for bar, models in self._models.items()},
            "periods": {_key(periods): periods.state() for periods in self._periods},
        }

    def _restore(self, state: State) -> None:
        stored = msgspec.convert(state["settings"], EngineSettings)
        self._symbols = {symbol: index for index, symbol in enumerate(state["symbols"])}
        self._marks = restore(state["marks"], MARK)
        for bar, models in self._models.items():
            if str(bar) in state["models"]:
                models.restore(state["models"][str(bar)], stored.model != self.settings.model)
            models.grow(len(self._symbols))
        for periods in self._periods:
            if _key(periods) in state["periods"]:
                periods.restore(state["periods"][_key(periods)], stored)

    def _admit(self, symbols: Iterable[str], always: bool = False) -> Ints:
        """Number the symbols, taking new ones on. Past the limit on symbols, a new one is -1."""
        known, numbers = self._symbols, []
        for symbol in symbols:
            if symbol not in known and (always or len(known) < self.settings.feed.max_symbols):
                known[symbol] = len(known)
            numbers.append(known.get(symbol, -1))
        if len(known) > len(self._marks):
            self._marks = np.concatenate([self._marks, blank_marks(len(known) - len(self._marks))])
            for models in self._models.values():
                models.grow(len(known))
        return np.array(numbers, np.int64)

    def _number(self, symbol: str) -> int:
        known = self._symbols.get(symbol)
        return int(self._admit([symbol], always=True)[0]) if known is None else known

    def _note_moved(self, books: Iterable[str]) -> None:
        for book in books:
            for periods in self._periods:
                periods.note_positions(self.holdings.numbers[book], self.holdings[book].legs)

    @property
    def _time(self) -> int:
        return self.watermarks.newest

    def _live_marks(self) -> Records:
        marks = self._marks.copy()
        for rows in self._pending.until(self._time + self._timing.step):
            update_marks(marks, rows)
        return marks

    def _accept(self, frame: Frame, too_late: int) -> None:
        step, rows = self._timing.step, frame.rows.copy()
        rows["end"] = (rows["time"] // step + 1) * step  # a logged frame may predate the settings
        late = rows["end"] <= too_late
        self.tally.reject_ticks("late", int(rows["count"][late].sum()))
        rows = rows[~late]
        # New symbols are taken on in the order that they first ticked, whatever the batch.
        codes = list(dict.fromkeys(rows["instrument"].tolist()))
        numbers = np.empty(len(frame.symbols), np.int64)
        numbers[codes] = self._admit([frame.symbols[code] for code in codes])
        rows["instrument"] = numbers[rows["instrument"]]
        known = rows["instrument"] >= 0
        self.tally.reject_ticks("too_many_symbols", int(rows["count"][~known].sum()))
        self.tally.ticks += int(rows["count"][known].sum())
        if known.any():
            self._open_bars(int(rows["time"][known][0]))
            self._pending.add(rows[known])

    def _open_bars(self, first_tick: int) -> None:
        """A bar that opens after a pause is judged on the positions held by then."""
        if self.holdings.ledger.day == NEVER:
            self.holdings.begin_day(first_tick // DAY)
        if not self._pending.until(first_tick + self._timing.max_jump):
            for periods in self._periods:
                if periods.models.open_until is None:
                    periods.freeze_unopened(self.watermarks.closed, self.holdings)

    def _close_bars(self, through: int) -> list[Event]:
        events: list[Event] = []
        ends = [(m.open_until, m.bar) for m in self._models.values() if m.open_until is not None]
        for end, bar in sorted(ends):
            if end <= through:
                events += self._expiries.settle(end, self._symbols, self._marks)
                traded = self._models[bar].close_bar()
                for periods in self._periods:
                    if periods.horizon.bar == bar:
                        events += periods.close_bar(end, traded, self.holdings)
        return events + self._expiries.settle(through, self._symbols, self._marks)

    def _breaches_in_open_steps(self, models: InstrumentModels) -> list[Event]:
        if not self._pending.ends:
            return []
        # During the grace period two bars have prices, and only the older has a forecast.
        bar_end = models.open_until or models.bar_end(self._pending.ends[0])
        prices, time = models.table["latest"].copy(), NEVER
        for step in self._pending.until(min(bar_end, self.watermarks.newest + self._timing.step)):
            rows = models.usable(step)
            prices[rows["instrument"]] = rows["last"]
            time = int(rows["time"].max(initial=time))
        return self._running_breaches(models, time, prices) if time > NEVER else []

    def _running_breaches(self, models: InstrumentModels, time: int, prices: Floats) -> list[Event]:
        return [
            event
            for periods in self._periods
            if periods.models is models
            for event in periods.running_breaches(time, prices)
        ]


def _key(periods: Periods) -> str:
    return f"{periods.horizon.bars}x{periods.horizon.bar}"
