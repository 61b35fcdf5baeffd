"""Where a bar closes: prices move on a step at a time, as far as the watermark allows."""

from collections.abc import Sequence

import numpy as np

from riskcore.books.holdings import Holdings
from riskcore.engine.adjustments import Adjustments
from riskcore.engine.expiries import Expiries
from riskcore.engine.intake import Intake
from riskcore.factors.instruments import Instruments
from riskcore.factors.marks import update_marks
from riskcore.factors.models import InstrumentModels
from riskcore.feed.frames import Frame
from riskcore.records import Records
from riskcore.results import Event
from riskcore.scoring.periods import Periods
from riskcore.settings import Timing
from riskcore.times import NEVER


class Bars:
    """A close updates the instruments' models, judges the books' forecasts and freezes new ones."""

    def __init__(
        self,
        timing: Timing,
        parts: tuple[Instruments, Intake, Holdings, Sequence[Periods]],
        adjustments: Adjustments,
        expiries: Expiries,
    ) -> None:
        self._timing = timing
        self._instruments, self._intake, self._holdings, self._periods = parts
        self._models = list(self._instruments.models.values())
        self._adjustments = adjustments
        self._expiries = expiries

    def apply(self, frame: Frame) -> list[Event]:
        watermarks, pending = self._intake.watermarks, self._intake.pending
        before = watermarks.closed
        believed, leaps = self._intake.screen(frame)
        events = self._adjustments.report(leaps)
        if len(believed):
            self._open_bars(believed[0], before)
            pending.add(believed)
        closed = watermarks.closed
        while pending.ends and pending.ends[0] <= closed:
            events += self._close_bars(pending.ends[0] - 1)
            events += self._adjustments.apply_before(pending.first)
            end, rows = pending.take_first()
            update_marks(self._instruments.marks, rows)
            for models in self._models:
                models.observe(end, rows)
                if models.open_until is not None and models.open_until > end:
                    events += self._running_breaches(models, end, [])
        events += self._close_bars(closed)
        steps = self._intake.believed_steps()
        is_next = bool(steps) and pending.ends[0] - self._timing.step <= closed
        events += self._adjustments.apply_before(steps[0] if is_next else believed[:0])
        steps = [self._adjustments.on_old_basis(rows) for rows in steps]
        for models in self._models if steps else ():
            events += self._running_breaches(models, NEVER, steps)
        return events

    def _open_bars(self, first: np.void, closed: int) -> None:
        """A bar that opens after a pause is judged on the positions held by then."""
        if self._holdings.ledger.day == NEVER:
            self._holdings.begin_day(int(first["day"]))
        if self._adjustments.opening_day == NEVER:
            self._adjustments.opening_day = int(first["day"])
        if not self._intake.pending.until(int(first["time"]) + self._timing.max_jump):
            for periods in self._periods:
                if periods.models.open_until is None:
                    periods.freeze_unopened(closed, self._holdings)

    def _close_bars(self, through: int) -> list[Event]:
        events: list[Event] = []
        while due := [
            m for m in self._models if m.open_until is not None and m.open_until <= through
        ]:
            models = min(due, key=lambda each: (each.open_until, each.bar))
            end, time = models.current_bar, models.closing_time(models.current_bar)
            events += self._expiries.settle(time)
            horizons = [periods for periods in self._periods if periods.models is models]
            for periods in horizons:
                periods.open_bar(models.table["traded"], self._holdings)
            traded = models.close_bar()
            for periods in horizons:
                events += periods.close_bar(end, time, traded, self._holdings)
        return events + self._expiries.settle(through)

    def _running_breaches(
        self, models: InstrumentModels, time: int, steps: Sequence[Records]
    ) -> list[Event]:
        prices, active, newest = models.running_bar(steps)
        events: list[Event] = []
        for periods in self._periods if max(time, newest) > NEVER else ():
            if periods.models is models:
                periods.open_bar(active, self._holdings)
                events += periods.running_breaches(max(time, newest), prices)
        return events
