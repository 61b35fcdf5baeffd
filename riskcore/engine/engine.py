"""The risk engine. It has no I/O and no clock, so live runs and backtests share it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext

import msgspec
import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.engine import history as warming
from riskcore.engine.frames import Frame
from riskcore.engine.marks import MARK, blank_marks, update_marks
from riskcore.engine.models import InstrumentModels, RefitTimer
from riskcore.engine.pending import PendingSteps
from riskcore.engine.periods import Periods
from riskcore.engine.portfolio import LEG, Portfolio
from riskcore.engine.records import Records, State, restore, store
from riskcore.engine.results import (
    BookSnapshot,
    Event,
    InstrumentSnapshot,
    Judgement,
    Tally,
    Verdict,
)
from riskcore.engine.settings import EngineSettings
from riskcore.engine.snapshots import Moment
from riskcore.engine.ticks import Ticks
from riskcore.engine.verdicts import verdicts
from riskcore.engine.watermarks import Watermarks
from riskcore.times import DAY, NEVER


class RiskEngine:
    """Turns frames into forecasts, breach counts and events.

    `state` is an earlier engine's `state()`, of which it keeps all that the settings still ask
    for. `on_judgement` sees every forecast as it is judged. `refit_timer` wraps each GARCH fit.
    """

    def __init__(
        self,
        settings: EngineSettings,
        state: State | None = None,
        *,
        on_judgement: Callable[[Judgement], None] | None = None,
        refit_timer: RefitTimer = nullcontext,
    ) -> None:
        self.settings = settings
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
        self._live = Portfolio(
            [self._legs(book.positions, book.constant_value) for book in settings.books.values()]
        )
        for periods in self._periods:
            for book in range(len(self._live)):
                periods.note_positions(book, self._live[book])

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
        for periods in self._periods if warmed else ():
            periods.freeze_unopened(closed, self._live)
        return warmed

    def apply(self, frame: Frame) -> list[Event]:
        """Take in a frame, close the bars that it completes, and return what happened."""
        for reason, count in frame.rejected.items():
            self._reject(reason, count)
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

    def moment(self, now: int | None = None) -> Moment:
        """The engine at its newest prices. With the wall clock's `now`, old prices are stale."""
        marks = self._marks.copy()
        for rows in self._pending.until(self.watermarks.newest + self._timing.step):
            update_marks(marks, rows)
        models = list(self._models.values())
        return Moment(self.settings, self._symbols, marks, self._live, models, self._periods, now)

    def snapshot(self, book: str, now: int | None = None) -> BookSnapshot:
        """One book's live figures."""
        return self.moment(now).books([book])[0]

    def instrument(self, symbol: str, now: int | None = None) -> InstrumentSnapshot:
        """One instrument's live price and volatilities."""
        return self.moment(now).instruments([symbol])[0]

    def verdicts(self) -> list[Verdict]:
        """The backtest so far, for every book, horizon, method and confidence."""
        return verdicts(self.settings, self._periods)

    @property
    def warm(self) -> bool:
        """Whether every instrument that a book holds has a forecast at every bar size."""
        return not any(self._live.any(~models.ready).any() for models in self._models.values())

    @property
    def next_close(self) -> int | None:
        """The earliest end of a step or bar that has prices in it and is not complete."""
        ends = [models.open_until for models in self._models.values()] + [*self._pending.ends[:1]]
        return min((end for end in ends if end is not None), default=None)

    def state(self) -> State:
        """All that the engine knows, as plain values and arrays that it will not touch again."""
        fields = {name: getattr(self.settings, name) for name in EngineSettings.__struct_fields__}
        return {
            "settings": msgspec.to_builtins(fields),
            "tally": msgspec.to_builtins(self.tally),
            "symbols": list(self._symbols),
            "watermarks": self.watermarks.state(),
            "pending": self._pending.state(),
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

    def _legs(self, positions: Mapping[str, float], constant_value: bool) -> Records:
        held = sorted(symbol for symbol, quantity in positions.items() if quantity)
        legs = np.zeros(len(held), LEG)
        legs["instrument"] = self._admit(held, always=True)
        legs["quantity"] = [positions[symbol] for symbol in held]
        legs["constant_value"] = constant_value
        return legs

    def _reject(self, reason: str, count: int) -> None:
        if count:
            self.tally.rejected[reason] = self.tally.rejected.get(reason, 0) + count

    def _accept(self, frame: Frame, too_late: int) -> None:
        step, rows = self._timing.step, frame.rows.copy()
        rows["end"] = (rows["time"] // step + 1) * step  # a logged frame may predate the settings
        late = rows["end"] <= too_late
        self._reject("late", int(rows["count"][late].sum()))
        rows = rows[~late]
        # New symbols are taken on in the order that they first ticked, whatever the batch.
        codes = list(dict.fromkeys(rows["instrument"].tolist()))
        numbers = np.empty(len(frame.symbols), np.int64)
        numbers[codes] = self._admit([frame.symbols[code] for code in codes])
        rows["instrument"] = numbers[rows["instrument"]]
        known = rows["instrument"] >= 0
        self._reject("too_many_symbols", int(rows["count"][~known].sum()))
        self.tally.ticks += int(rows["count"][known].sum())
        self._pending.add(rows[known])

    def _close_bars(self, through: int) -> list[Event]:
        events: list[Event] = []
        for models in self._models.values():
            end = models.open_until
            if end is not None and end <= through:
                traded = models.close_bar()
                for periods in self._periods:
                    if periods.models is models:
                        events += periods.close_bar(end, traded, self._live)
        return events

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
