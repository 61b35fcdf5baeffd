"""Where a bar closes: prices move on a step at a time, as far as the watermark allows."""

from collections.abc import Sequence

import numpy as np

from riskcore.arrays import Flags, Ints
from riskcore.engine.adjustments import Adjustments
from riskcore.engine.corrections import Corrections
from riskcore.engine.expiries import Expiries
from riskcore.engine.history_events import gap_event
from riskcore.engine.parts import Parts
from riskcore.factors.days import TradingDays
from riskcore.factors.marks import blank_marks, new_watch, update_marks
from riskcore.factors.models import InstrumentModels
from riskcore.factors.refits import GiveWay
from riskcore.feed.frames import ROW, Frame
from riskcore.products.base.hidden import Role, is_hidden
from riskcore.record.recorder import Recorder
from riskcore.records import Records, State
from riskcore.results import Event
from riskcore.settings import Timing
from riskcore.times import DAY, NEVER

_NO_ROWS = np.zeros(0, ROW)


class Bars:
    """A close updates the instruments' models, judges the books' forecasts and freezes new ones."""

    def __init__(
        self,
        timing: Timing,
        parts: Parts,
        adjustments: Adjustments,
        corrections: Corrections,
        expiries: Expiries,
        recorder: Recorder | None,
        state: State | None,
    ) -> None:
        self._timing = timing
        self._parts = parts
        self._instruments, self._intake = parts.instruments, parts.intake
        self._holdings, self._periods = parts.holdings, parts.periods
        self._models = list(self._instruments.models.values())
        self._adjustments = adjustments
        self._corrections = corrections
        self.expiries = expiries
        self.recorder = recorder
        self._gaps_told: dict[str, int] = dict((state or {}).get("gaps_told", {}))

    def state(self) -> State:
        return {"gaps_told": dict(self._gaps_told), **self.expiries.state()}

    def apply(self, frame: Frame, more_follows: bool) -> list[Event]:
        before = self._intake.watermarks.closed
        believed, leaps = self._intake.screen(frame, self._adjustments.splitting)
        events = self._adjustments.report(leaps)
        if len(believed):
            self._begin(believed, before)
            implied = self._implied_by(believed)
            self._intake.pending.add(
                np.concatenate([believed, implied]) if len(implied) else believed
            )
        return events + self.settle(believed, more_follows)

    def settle(self, arrived: Records = _NO_ROWS, more_follows: bool = False) -> list[Event]:
        """Take in the steps that are complete, and close the bars that end among them."""
        instruments, pending = self._instruments, self._intake.pending
        closed, events = self._intake.watermarks.closed, list[Event]()
        while pending.ends and pending.ends[0] <= closed:
            events += self._close_bars(pending.ends[0] - 1)
            events += self._adjustments.apply_before(pending.first)
            end, rows = pending.take_first()
            if self.recorder:
                self.recorder.before_marking(rows)
            events += self._mark(instruments.marks, rows, instruments.watch)
            for models in self._models:
                models.observe(end, rows)
                if models.open_until is not None and models.open_until > end:
                    events += self._running_breaches(models, end, [])
            if self.recorder:
                self.recorder.after_marking(rows, end)
        events += self._close_bars(closed)
        steps = self._intake.believed_steps()
        is_next = bool(steps) and pending.ends[0] - self._timing.step <= closed
        events += self._adjustments.apply_before(steps[0] if is_next else _NO_ROWS)
        events += self._adjustments.apply_ahead(steps, closed)
        steps = [self._adjustments.on_old_basis(rows) for rows in steps]
        if (arrived["day"] > instruments.marks["day"][arrived["instrument"]]).any():
            marks, watch = instruments.marks.copy(), instruments.watch.copy()
            events += [event for rows in steps for event in self._mark(marks, rows, watch)]
        for models in self._models if steps and not more_follows else ():
            events += self._running_breaches(models, NEVER, steps)
        return events

    def _implied_by(self, rows: Records) -> Records:
        marking, quoted = self._parts.marking, self._instruments.roles == Role.QUOTE
        if not (marking.store.slots or quoted[rows["instrument"]].any()):
            return _NO_ROWS
        adjustments = self._adjustments
        rows, coming = adjustments.on_old_basis(rows), adjustments.coming(int(rows["day"].max()))
        return marking.take_ticks(rows, self._parts.live_marks, coming)

    def _mark(self, marks: Records, rows: Records, watch: Ints) -> list[Event]:
        """Move the marks on, and tell of each gap that this shows, once."""
        since, events = marks["close_day"][rows["instrument"]], []
        if update_marks(marks, rows, watch):
            for instrument, last in zip(rows["instrument"].tolist(), since.tolist(), strict=True):
                symbol, day = (
                    self._instruments.symbols[instrument],
                    int(marks["gap_day"][instrument]),
                )
                if day > max(last, self._gaps_told.get(symbol, NEVER)) and not is_hidden(symbol):
                    self._gaps_told[symbol] = day
                    events.append(gap_event(symbol, last, marks[instrument]))
        return events

    def _begin(self, rows: Records, closed: int) -> None:
        """A bar that opens after a pause is judged on the positions held by then."""
        if self._adjustments.opening_day == NEVER:
            self._adjustments.opening_day = int(rows["day"][0])
        if self._holdings.ledger.undated:
            self._date_trades(rows[:1].copy())
        first = rows[rows["outside"].argmin()]
        earlier = self._intake.pending.until(int(first["time"]) + self._timing.max_jump)
        if not first["outside"] and all(each["outside"].all() for each in earlier):
            for periods in self._periods:
                if periods.models.open_until is None:
                    with self._parts.pauses.allowed() as give_way:
                        periods.freeze_unopened(closed, self._holdings, give_way)

    def _date_trades(self, first: Records) -> None:
        """Fills that came while no day was known belong to that of this tick."""
        instruments, contracts = self._instruments, self._holdings.contracts
        first["instrument"], first["time"], mark = 0, first["first_time"], blank_marks(1)
        update_marks(mark, first, new_watch())
        days = TradingDays(mark, instruments.schedule, None, NEVER)
        self._holdings.date_trades(lambda symbol: days.date_trade(contracts.lead(symbol)))

    def _close_bars(self, through: int) -> list[Event]:
        """And record each day that ends by then, once its own bars have closed."""
        events: list[Event] = []
        while self.recorder and (end := self.recorder.due) is not None and end <= through:
            events += self._close_through(end)
            with self._parts.pauses.allowed() as give_way:
                self.recorder.close_day(give_way)
        return events + self._close_through(through)

    def _close_through(self, through: int) -> list[Event]:
        events: list[Event] = []
        while due := [
            m for m in self._models if m.open_until is not None and m.open_until <= through
        ]:
            models = min(due, key=lambda each: (each.open_until, each.bar))
            events += self.expiries.settle(models.closing_time(models.current_bar))
            with self._parts.pauses.allowed(closing=models) as give_way:
                events += self._close_bar(models, give_way)
        # An expiry waits for the prices of the step that it falls in.
        events += self.expiries.settle(through // self._timing.step * self._timing.step)
        return events + self._corrections.apply_due(through)

    def _close_bar(self, models: InstrumentModels, give_way: GiveWay | None) -> list[Event]:
        end, time = models.current_bar, models.closing_time(models.current_bar)
        horizons = [periods for periods in self._periods if periods.models is models]
        for periods in horizons:
            periods.open_bar(models.table["traded"], self._holdings, give_way)
        unopened = self._unopened(models)
        traded = models.close_bar(give_way)
        if self._parts.marking.store.slots and models.bar == max(self._instruments.models):
            self._parts.marking.store.restate(time)
        events: list[Event] = []
        for periods in horizons:
            if give_way:
                give_way()
            events += periods.close_bar(end, time, traded, unopened, self._holdings, give_way)
        return events

    def _unopened(self, models: InstrumentModels) -> Flags | None:
        """Who missed an intraday bar at their market's open. Without hours, none can be told."""
        schedule = self._instruments.schedule
        if models.bar == DAY or schedule.round_the_clock:
            return None
        unopened = models.unopened(models.table["traded"])
        return unopened & schedule.has_hours() if unopened.any() else None

    def _running_breaches(
        self, models: InstrumentModels, time: int, steps: Sequence[Records]
    ) -> list[Event]:
        prices, active, newest = models.running_bar(steps)
        events: list[Event] = []
        for periods in self._periods if max(time, newest) > NEVER else ():
            if periods.models is models:
                with self._parts.pauses.allowed() as give_way:
                    periods.open_bar(active, self._holdings, give_way)
                events += periods.running_breaches(max(time, newest), prices, active)
        return events
