"""Rewriting past closes, so that models, marks and open periods are as if they had been right."""

import math
from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from riskcore.engine.adjustments import Adjustments
from riskcore.engine.parts import Parts
from riskcore.factors.closes import CLOSE
from riskcore.factors.marks import amend_close
from riskcore.factors.models import InstrumentModels
from riskcore.factors.rewriting import erase_outliers, replay
from riskcore.markets.actions import Correction
from riskcore.records import Records, State
from riskcore.results import CorrectionEvent, Event, finite
from riskcore.times import DAY, format_day, format_instant

_MOST_KEPT = 10_000


class Corrections:
    """A correction is kept, and outranks what any history says of that day later."""

    def __init__(self, parts: Parts, adjustments: Adjustments, state: State | None) -> None:
        self._parts, self._instruments = parts, parts.instruments
        self._adjustments = adjustments
        self._daily = parts.instruments.models.get(DAY)
        stored = (state or {}).get("corrections", {"applied": [], "waiting": [], "count": 0})
        self._applied = msgspec.convert(stored["applied"], list[Correction])
        self._waiting = msgspec.convert(stored["waiting"], list[Correction])
        self._count: int = stored["count"]

    def state(self) -> State:
        lists = msgspec.to_builtins({"applied": self._applied, "waiting": self._waiting})
        return {"corrections": {**lists, "count": self._count}}

    def declare(self, correction: Correction) -> list[Event]:
        """That of a day which is still open waits for its close."""
        self._waiting = [*_without(self._waiting, correction)[-_MOST_KEPT:], correction]
        return self.apply_due(self._parts.intake.watermarks.closed)

    def apply_due(self, closed: int) -> list[Event]:
        if not self._waiting:
            return []
        day_end = self._instruments.schedule.day_end
        due = [each for each in self._waiting if day_end(each.day) <= closed]
        self._waiting = [each for each in self._waiting if each not in due]
        return [self._apply(each) for each in due]

    def days_corrected(self) -> list[tuple[str, int]]:
        return [(each.symbol, each.day) for each in self._applied]

    def overrule(self, instrument: int, closes: Records) -> Records:
        """The closes with the corrections that were made to them."""
        for each in self._applied:
            if each.symbol == self._instruments.symbols[instrument]:
                closes = self._corrected(closes, each)
        return closes

    def amend_marks(self, closes: Mapping[int, Records], prices_before: Records) -> None:
        """Bring marks into line with these closes.

        `prices_before` are the live marks from before the rewriting began.
        """
        parts = self._parts
        for instrument, series in closes.items():
            for day, price, _ in series[-2:].tolist():
                amend_close(self._instruments.marks[instrument], day, price)
        live = parts.live_marks()
        before = np.resize(prices_before["price"], len(live))
        before[len(prices_before) :] = np.nan
        moved = np.flatnonzero((live["price"] != before) & ~np.isnan(live["price"]))
        parts.intake.prints.note_history(live, moved)

    def _apply(self, correction: Correction) -> Event:
        instrument, day = self._instruments.numbers.get(correction.symbol), correction.day
        before, kind = math.nan, "correction_rejected"
        if instrument is not None and len(closes := self._known_closes(instrument)):
            found = closes["price"][closes["day"] == day]
            before = float(found[0]) if len(found) else math.nan
            session = self._instruments.schedule.of(instrument).closes_of(np.array([day]))[0][0]
            reaches = day > closes["day"][0] or self._daily is None
            if len(found) or (session and reaches and correction.price is not None):
                kind = "correction"
                self._rewrite(instrument, closes, correction)
        self._count += 1
        return CorrectionEvent(
            id=f"{kind}:{correction.symbol}:{format_day(day)}:{self._count}",
            type=kind,
            timestamp=format_instant(self._instruments.schedule.day_end(day)),
            symbol=correction.symbol,
            date=format_day(day),
            old_close=finite(before),
            new_close=correction.price,
        )

    def _known_closes(self, instrument: int) -> Records:
        if self._daily and self._daily.daily:
            return self._daily.daily.of(instrument)
        mark = self._instruments.marks[instrument]
        last_two = [(mark[f"{name}_day"], mark[name], False) for name in ("previous", "close")]
        return np.array([each for each in last_two if abs(each[0]) < 2**31], CLOSE)

    def _rewrite(self, instrument: int, closes: Records, correction: Correction) -> None:
        self._applied = [*_without(self._applied, correction)[-_MOST_KEPT:], correction]
        self._parts.suspects.clear(correction.symbol, correction.day, correction.day)
        live, mended = self._parts.live_marks(), self._corrected(closes, correction)
        if (
            not len(mended)
            or mended[["day", "price"]].tolist() == closes[["day", "price"]].tolist()
        ):
            return
        # A dropped close leaves the one before it standing for that day.
        day_close = mended[max(int(mended["day"].searchsorted(correction.day, "right")) - 1, 0)]
        for models in self._instruments.models.values():
            if models.daily:
                replay(models, {instrument: mended})
            else:
                self._mend_intraday(models, instrument, correction.day, float(day_close["price"]))
        amend_close(self._instruments.marks[instrument], correction.day, float(day_close["price"]))
        self.amend_marks({instrument: mended}, live)
        self._parts.renew_all_periods(instrument)

    def _mend_intraday(
        self, models: InstrumentModels, instrument: int, day: int, price: float
    ) -> None:
        """The day's last bar ended on the wrong price, and the next one began on it."""
        close = int(self._instruments.schedule.of(instrument).closes_of(np.array([day]))[1][0])
        ends, row = models.windows.ends[models.windows.of(instrument)], models.table[instrument]
        last = int(ends.searchsorted(close + models.bar)) - 1
        if last >= 0 and ends[last] > close - DAY:
            erase_outliers(models, instrument, slice(last, last + 2))
            if last == len(ends) - 1:
                row["close"], row["latest"] = price, row["latest"] if row["traded"] else price
                models.version += 1

    def _corrected(self, closes: Records, correction: Correction) -> Records:
        at = closes["day"] == correction.day
        others: Records = closes[~at]
        if correction.price is None or not len(closes):
            return others
        near = others if len(others) else closes
        neighbour = near["price"][np.abs(near["day"] - correction.day).argmin()]
        price = self._adjustments.on_todays_basis(correction, float(neighbour))
        # A close that is added is of the next one's kind, so that a gap before it stays a gap.
        like = closes[min(int(closes["day"].searchsorted(correction.day)), len(closes) - 1)]
        close = np.array([(correction.day, price, like["filed"])], CLOSE)
        corrected: Records = np.insert(others, others["day"].searchsorted(correction.day), close)
        return corrected


def _without(corrections: Sequence[Correction], newer: Correction) -> list[Correction]:
    return [each for each in corrections if (each.symbol, each.day) != (newer.symbol, newer.day)]
