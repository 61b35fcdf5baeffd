"""Warming the models up on past prices. No forecast is made or judged on them."""

from collections.abc import Iterator, Sequence

import numpy as np

from riskcore.arrays import Flags, Ints
from riskcore.factors.closes import CLOSE
from riskcore.factors.instruments import Instruments
from riskcore.factors.models import InstrumentModels
from riskcore.feed.frames import ROW, merge_rows
from riskcore.feed.pending import split_steps
from riskcore.feed.ticks import Ticks
from riskcore.markets.actions import CorporateAction
from riskcore.markets.schedule import Schedule
from riskcore.records import Records
from riskcore.times import DAY, FOREVER, NEVER

_PAST = np.dtype(
    [
        ("instrument", "i4"),
        ("day", "i4"),
        ("time", "i8"),
        ("span", "i8"),
        ("price", "f8"),
        ("outside", "?"),
    ]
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
    instruments.schedule.place(rows)
    return rows[~rows["outside"]] if rows["outside"].any() else rows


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


def digests(parts: Sequence[Records], count: int, now: int) -> Ints:
    """A hash of each instrument's rows up to `now`, or 0 if it has none."""
    sums = np.zeros(count, np.int64)
    for rows in parts:
        mixed = (rows["time"] ^ rows["price"].copy().view(np.int64)) * 0x2545F4914F6CDD1D
        mixed = (mixed ^ (mixed >> 29)) * 0x632BE59BD9B4E019
        np.add.at(sums, rows["instrument"], np.where(rows["time"] <= now, mixed, 0))
    return sums


def last_days(parts: Sequence[Records], count: int) -> Ints:
    days = np.full(count, NEVER)
    for rows in parts:
        np.maximum.at(days, rows["instrument"], rows["day"].astype(np.int64))
    return days


def warm_models(
    models: InstrumentModels, parts: Sequence[Records], closed: int, changed: Flags
) -> Flags:
    """Give each model the bars that it lacks. Return which took any.

    One is built anew if it has no forecast and fewer bars than the history. Where the history has
    `changed`, so is an intraday one that it covers whole, and any other takes its newer bars.
    """
    table, limit = models.table, closed + models.bar
    available, first, last = (np.full(len(table), start) for start in (0, FOREVER, NEVER))
    for rows in _in_bars(parts, models.bar, models.bar):
        rows = rows.compress(rows["arrival"] < limit)
        available += np.bincount(rows["instrument"], None, len(table))
        np.minimum.at(first, rows["instrument"], rows["end"])
        np.maximum.at(last, rows["instrument"], rows["end"])
    seen = table["bars"] + ~np.isnan(table["close"]) + table["traded"]
    anew = ~models.ready & (available > seen) & (last >= table["closed_at"])
    if models.bar < DAY:
        covered = (last >= table["closed_at"]) & (first < models.windows.first_ends(len(table)))
        anew |= changed & covered
    models.forget(np.flatnonzero(anew))
    wanted, taken = anew | changed, np.zeros(len(table), np.bool_)
    with models.rewriting():
        for rows in _in_bars(parts, models.bar, models.bar) if wanted.any() else ():
            owners = rows["instrument"]
            newer = (rows["end"] > table["closed_at"][owners]) & (rows["arrival"] < limit)
            for end, bar in split_steps(rows.compress(wanted[owners] & newer)):
                if models.closing_time(end) <= closed:
                    whole_days = bool(bar["span"].max() >= DAY)
                    models.add_closes(end, bar["instrument"], bar["close"], whole_days)
                else:
                    bar = bar.compress(~table["traded"][bar["instrument"]])
                    models.observe(end, bar)
                taken[bar["instrument"]] = True
    return taken


def daily_rows(parts: Sequence[Records], schedule: Schedule) -> Iterator[Records]:
    """The last price of each trading day, some days at a time."""
    return _in_bars(parts, DAY, FOREVER, schedule)


def daily_closes(parts: Sequence[Records], wanted: Flags) -> dict[int, Records]:
    """Those of the wanted instruments, oldest first."""
    owners, pieces = [np.zeros(0, np.int64)], [np.zeros(0, CLOSE)]
    for rows in _in_bars(parts, DAY, DAY) if wanted.any() else ():
        rows = rows.compress(wanted[rows["instrument"]])
        owners.append(rows["instrument"])
        pieces.append(closes := np.zeros(len(rows), CLOSE))
        closes["day"], closes["price"], closes["filed"] = (
            rows["day"],
            rows["close"],
            rows["span"] >= DAY,
        )
    order = (joined := np.concatenate(owners)).argsort(kind="stable")
    instruments, starts = np.unique(joined[order], return_index=True)
    return dict(
        zip(instruments.tolist(), np.split(np.concatenate(pieces)[order], starts[1:]), strict=False)
    )


def _in_bars(
    parts: Sequence[Records], bar: int, longest_span: int, schedule: Schedule | None = None
) -> Iterator[Records]:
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
        rows = _full_rows(past, bar)
        if schedule:
            schedule.find_sessions(rows)
        rows = merge_rows(np.concatenate([unfinished, rows]))
        if first + _ROWS_AT_ONCE < len(order):  # the last bar may go on in the next stretch
            rows, unfinished = np.split(rows, [rows["end"].searchsorted(rows["end"][-1])])
        rows["time"] = rows["arrival"]
        yield rows


def _full_rows(past: Records, bar: int) -> Records:
    rows = np.zeros(len(past), ROW)
    for name in ("instrument", "day", "time", "span"):
        rows[name] = past[name]
    rows["close"] = rows["last"] = rows["first"] = past["price"]
    rows["first_time"], rows["final_time"], rows["count"] = past["time"], past["time"], 1
    rows["end"], rows["arrival"] = _bar_ends(past, bar), past["time"]
    rows["time"] += np.where(rows["span"] >= DAY, 2 * DAY, 0)  # a close outranks its ticks
    return rows


def _bar_ends(rows: Records, bar: int) -> Ints:
    ends: Ints = ((rows["day"] if bar == DAY else rows["time"] // bar) + np.int64(1)) * bar
    return ends
