"""Warming the models up on past prices. No forecast is made or judged on them."""

from collections.abc import Iterator, Sequence

import numpy as np

from riskcore.arrays import Ints
from riskcore.factors.instruments import Instruments
from riskcore.factors.models import InstrumentModels
from riskcore.feed.frames import ROW, merge_rows
from riskcore.feed.pending import split_steps
from riskcore.feed.ticks import Ticks
from riskcore.markets.actions import CorporateAction
from riskcore.records import Records
from riskcore.times import DAY, FOREVER

_PAST = np.dtype(
    [("instrument", "i4"), ("day", "i4"), ("time", "i8"), ("span", "i8"), ("price", "f8")]
)
_ROWS_AT_ONCE = 20_000  # full rows are large, so they are made a stretch at a time


def history_rows(ticks: Ticks, instruments: Instruments) -> Records:
    """The ticks of trading hours, oldest first."""
    numbers, order = (
        instruments.admit(ticks.symbols)[ticks.codes],
        ticks.times.argsort(kind="stable"),
    )
    order = order[numbers[order] >= 0]
    rows = np.zeros(len(order), _PAST)
    rows["instrument"], rows["span"] = numbers[order], ticks.span
    rows["time"], rows["price"] = ticks.times[order], ticks.prices[order]
    return instruments.schedule.place(rows)


def back_adjust(rows: Records, instrument: int, action: CorporateAction) -> bool:
    """Put the rows from before an action on its basis. Return whether they reach past it."""
    mine = np.flatnonzero(rows["instrument"] == instrument)
    earlier, later = mine[rows["day"][mine] < action.day], mine[rows["day"][mine] >= action.day]
    if len(earlier) and len(later):
        before, after = float(rows["price"][earlier[-1]]), float(rows["price"][later[0]])
        # A vendor may have adjusted them already.
        if action.shows_in(before, after) and action.adjust(before) * before > 0:
            rows["price"][earlier] *= action.adjust(before) / before
    return len(later) > 0


def warm_models(models: InstrumentModels, parts: Sequence[Records], closed: int) -> int:
    """Rebuild each model that has no forecast and fewer bars than the history. Return how many."""
    available, limit = np.zeros(len(models.table), np.int64), closed + models.bar
    for rows in _in_bars(parts, models.bar, models.bar):
        available += np.bincount(rows["instrument"][rows["arrival"] < limit], None, len(available))
    seen = models.table["bars"] + ~np.isnan(models.table["close"]) + models.table["traded"]
    cold = ~models.ready & (available > seen)
    models.forget(np.flatnonzero(cold))
    for rows in _in_bars(parts, models.bar, models.bar) if cold.any() else ():
        wanted = cold[rows["instrument"]] & (rows["arrival"] < limit)
        for end, bar in split_steps(rows.compress(wanted)):
            if models.closing_time(end) <= closed:
                whole_days = bool(bar["span"].max() >= DAY)
                models.add_closes(end, bar["instrument"], bar["close"], whole_days)
            else:
                models.observe(end, bar)
    return int(cold.sum())


def daily_rows(parts: Sequence[Records]) -> Iterator[Records]:
    """The last price of each trading day, some days at a time."""
    return _in_bars(parts, DAY, FOREVER)


def _in_bars(parts: Sequence[Records], bar: int, longest_span: int) -> Iterator[Records]:
    """Rows of history have their own time as their arrival, which keeps it through the merge."""
    ends = np.concatenate([_bar_ends(rows, bar) for rows in parts])
    usable = np.flatnonzero(np.concatenate([rows["span"] <= longest_span for rows in parts]))
    order = usable[ends[usable].argsort(kind="stable")]
    del ends, usable
    starts, unfinished = np.cumsum([0, *map(len, parts)]), np.zeros(0, ROW)
    for first in range(0, len(order), _ROWS_AT_ONCE):
        chosen = np.sort(order[first : first + _ROWS_AT_ONCE])
        pieces = np.split(chosen, chosen.searchsorted(starts[1:-1]))
        past = np.concatenate(
            [part.take(at - start) for part, at, start in zip(parts, pieces, starts, strict=False)]
        )
        rows = merge_rows(np.concatenate([unfinished, _full_rows(past, bar)]))
        if first + _ROWS_AT_ONCE < len(order):  # the last bar may go on in the next stretch
            rows, unfinished = np.split(rows, [rows["end"].searchsorted(rows["end"][-1])])
        rows["time"] = rows["arrival"]
        yield rows


def _full_rows(past: Records, bar: int) -> Records:
    rows = np.zeros(len(past), ROW)
    for name in ("instrument", "day", "time", "span"):
        rows[name] = past[name]
    rows["close"] = rows["last"] = rows["first"] = past["price"]
    rows["end"], rows["arrival"] = _bar_ends(past, bar), past["time"]
    rows["time"] += np.where(rows["span"] >= DAY, 2 * DAY, 0)  # a close outranks its ticks
    return rows


def _bar_ends(rows: Records, bar: int) -> Ints:
    ends: Ints = ((rows["day"] if bar == DAY else rows["time"] // bar) + np.int64(1)) * bar
    return ends
