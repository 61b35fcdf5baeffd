"""Warming the models up on past prices. No forecast is made or judged on them."""

from collections.abc import Sequence

import numpy as np

from riskcore.arrays import Ints
from riskcore.engine.frames import ROW, merge_rows
from riskcore.engine.models import InstrumentModels
from riskcore.engine.pending import split_steps
from riskcore.engine.ticks import Ticks
from riskcore.records import Records
from riskcore.times import DAY


def history_rows(ticks: Ticks, instruments: Ints, step: int) -> Records:
    """The ticks as merged rows. `instruments` numbers their symbols, with -1 to leave one out."""
    rows = np.zeros(len(ticks), ROW)
    rows["instrument"], rows["span"] = instruments[ticks.codes], ticks.span
    rows["close"] = rows["last"] = rows["first"] = ticks.prices
    rows["time"] = rows["arrival"] = ticks.times
    if ticks.span >= DAY:
        # A day's close outranks any other price of that day.
        rows["time"] = (ticks.times // DAY + 1) * DAY - 1
    return _in_steps(rows[rows["instrument"] >= 0], step)


def warm_models(models: InstrumentModels, parts: Sequence[Records], closed: int) -> int:
    """Rebuild each model that has no forecast and fewer bars than the history. Return how many."""
    rows = _in_steps(np.concatenate([models.usable(part) for part in parts]), models.bar)
    rows = rows[rows["end"] <= models.bar_end(closed + 1)]
    available = np.bincount(rows["instrument"], minlength=len(models.table))
    seen = models.table["bars"] + ~np.isnan(models.table["close"]) + models.table["traded"]
    cold = ~models.ready & (available > seen)
    models.forget(np.flatnonzero(cold))
    for end, bar in split_steps(rows[cold[rows["instrument"]]]):
        if end <= closed:
            models.add_closes(end, bar["instrument"], bar["close"])
        else:
            models.observe(end, bar)
    return int(cold.sum())


def daily_rows(parts: Sequence[Records]) -> Records:
    """The last price of each day, at the time that it was given with."""
    rows = _in_steps(np.concatenate(parts), DAY)
    rows["time"] = rows["arrival"]
    return rows


def _in_steps(rows: Records, step: int) -> Records:
    rows["end"] = (rows["time"] // step + 1) * step
    return merge_rows(rows)
