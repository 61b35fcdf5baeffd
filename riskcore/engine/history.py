"""Warming the models up on past prices. No forecast is made or judged on them."""

from collections.abc import Sequence

import numpy as np

from riskcore.engine.frames import ROW, merge_rows
from riskcore.engine.instruments import Instruments
from riskcore.engine.models import InstrumentModels
from riskcore.engine.pending import split_steps
from riskcore.engine.ticks import Ticks
from riskcore.markets.actions import CorporateAction
from riskcore.records import Records
from riskcore.times import DAY


def history_rows(ticks: Ticks, instruments: Instruments, step: int) -> Records:
    """The ticks of trading hours, as merged rows."""
    rows = np.zeros(len(ticks), ROW)
    rows["instrument"], rows["span"] = instruments.admit(ticks.symbols)[ticks.codes], ticks.span
    rows["close"] = rows["last"] = rows["first"] = ticks.prices
    rows["time"] = rows["arrival"] = ticks.times
    rows["end"] = (ticks.times // step + 1) * step
    return merge_rows(instruments.schedule.place(rows[rows["instrument"] >= 0]))


def back_adjust(rows: Records, instrument: int, action: CorporateAction) -> bool:
    """Put the rows from before an action on its basis. Return whether they reach past it."""
    mine = np.flatnonzero(rows["instrument"] == instrument)
    earlier, later = mine[rows["day"][mine] < action.day], mine[rows["day"][mine] >= action.day]
    if len(earlier) and len(later):
        before, after = float(rows["close"][earlier[-1]]), float(rows["close"][later[0]])
        # A vendor may have adjusted them already.
        if action.shows_in(before, after) and action.adjust(before) * before > 0:
            for name in ("close", "last", "first"):
                rows[name][earlier] *= action.adjust(before) / before
    return len(later) > 0


def warm_models(models: InstrumentModels, parts: Sequence[Records], closed: int) -> int:
    """Rebuild each model that has no forecast and fewer bars than the history. Return how many."""
    rows = _in_bars(np.concatenate([models.usable(part) for part in parts]), models.bar)
    rows = rows[rows["arrival"] < closed + models.bar]
    available = np.bincount(rows["instrument"], minlength=len(models.table))
    seen = models.table["bars"] + ~np.isnan(models.table["close"]) + models.table["traded"]
    cold = ~models.ready & (available > seen)
    models.forget(np.flatnonzero(cold))
    for end, bar in split_steps(rows[cold[rows["instrument"]]]):
        if models.closing_time(end) <= closed:
            models.add_closes(end, bar["instrument"], bar["close"], bool(bar["span"].max() >= DAY))
        else:
            models.observe(end, bar)
    return int(cold.sum())


def daily_rows(parts: Sequence[Records]) -> Records:
    """The last price of each trading day."""
    return _in_bars(np.concatenate(parts), DAY)


def _in_bars(rows: Records, bar: int) -> Records:
    """Rows of history have their own time as their arrival, which keeps it through the merge."""
    rows["end"] = (rows["day"] + 1 if bar == DAY else rows["time"] // bar + 1) * bar
    rows["time"] += np.where(rows["span"] >= DAY, 2 * DAY, 0)  # a day's close outranks its ticks
    rows = merge_rows(rows)
    rows["time"] = rows["arrival"]
    return rows
