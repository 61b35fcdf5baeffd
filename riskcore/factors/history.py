"""Warming the models up on past prices. No forecast is made or judged on them."""

from collections.abc import Iterator, Sequence

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.factors.closes import CLOSE
from riskcore.factors.finer_history import FinerHistory
from riskcore.factors.instruments import Instruments
from riskcore.factors.model_rows import bar_returns
from riskcore.factors.models import InstrumentModels
from riskcore.factors.past_prices import PastPrices, shares
from riskcore.feed.frames import ROW, merge_rows
from riskcore.feed.pending import split_steps
from riskcore.feed.ticks import Ticks
from riskcore.markets.actions import CorporateAction
from riskcore.markets.schedule import Schedule
from riskcore.records import Records
from riskcore.times import DAY, FOREVER, NEVER

_ROWS_AT_ONCE = 20_000  # full rows are large, so they are made a stretch at a time
_BLOCKS = 8  # to a stretch


def history_rows(ticks: Ticks, instruments: Instruments) -> PastPrices:
    return PastPrices(ticks, instruments.admit(ticks.symbols), instruments.schedule)


def back_adjust(rows: PastPrices, mine: Ints, action: CorporateAction) -> bool:
    """Put its symbol's rows from before an action on its basis. Return whether they pass it."""
    earlier, later = mine[rows.days[mine] < action.day], mine[rows.days[mine] >= action.day]
    if len(earlier) and len(later):
        before, after = float(rows.prices[earlier[-1]]), float(rows.prices[later[0]])
        # A vendor may have adjusted them already.
        if action.shows_in(before, after) and action.adjust(before) * before > 0:
            rows.scale(earlier, action.adjust(before) / before)
    return len(later) > 0


def digests(parts: Sequence[PastPrices], count: int, now: int) -> Ints:
    """A hash of each instrument's rows up to `now`, or 0 if it has none."""
    sums = np.zeros(count, np.int64)
    for rows in parts:
        for at in rows.slices():
            mixed = (rows.times[at] ^ rows.prices[at].view(np.int64)) * 0x2545F4914F6CDD1D
            if rows.extremes is not None:
                mixed ^= np.ascontiguousarray(np.nan_to_num(rows.extremes[at])).view(np.int64)[:, 0]
            mixed = (mixed ^ (mixed >> 29)) * 0x632BE59BD9B4E019
            np.add.at(sums, rows.instruments[at], np.where(rows.times[at] <= now, mixed, 0))
    return sums


def last_days(parts: Sequence[PastPrices], count: int) -> Ints:
    days = np.full(count, NEVER)
    for rows in parts:
        for at in rows.slices():
            np.maximum.at(days, rows.instruments[at], rows.days[at].astype(np.int64))
    return days


def warm_models(
    models: InstrumentModels,
    parts: Sequence[PastPrices],
    closed: int,
    changed: Flags,
    finer: FinerHistory,
) -> Flags:
    """Give each model the bars that it lacks. Return which took any.

    One is built anew if it has no forecast and fewer bars than the history. Where the history has
    `changed`, so is an intraday one that it covers whole, and any other takes its newer bars.
    """
    table, limit = models.table, closed + models.bar
    available, first, last = (np.full(len(table), start) for start in (0, FOREVER, NEVER))
    in_question = ~models.ready | (changed & (models.bar < DAY))
    for rows in _in_bars(parts, in_question, models.bar, models.bar):
        reached = rows["arrival"] < limit
        owners, ends = rows["instrument"][reached], rows["end"][reached]
        available += np.bincount(owners, None, len(table))
        np.minimum.at(first, owners, ends)
        np.maximum.at(last, owners, ends)
    seen = table["bars"] + ~np.isnan(table["close"]) + table["traded"]
    anew = ~models.ready & (available > seen) & (last >= table["closed_at"])
    if models.bar < DAY:
        covered = (last >= table["closed_at"]) & (first < models.windows.first_ends(len(table)))
        anew |= changed & covered
    models.forget(np.flatnonzero(anew))
    wanted, taken = anew | changed, np.zeros(len(table), np.bool_)
    if (daily := models.feeds) and daily.adaptive and daily.open_until is not None:
        going_on = np.flatnonzero(changed & ~anew & daily.table["traded"])
        finer.add(going_on, daily.current_bar // DAY - 1, daily.adaptive.day_sums.sums[going_on])
    with models.rewriting():
        for rows in _in_bars(parts, wanted, models.bar, models.bar):
            owners = rows["instrument"]
            newer = (rows["end"] > table["closed_at"][owners]) & (rows["arrival"] < limit)
            for end, bar in split_steps(rows if newer.all() else rows.compress(newer)):
                if models.closing_time(end) <= closed:
                    whole_days = bool(bar["span"].max() >= DAY)
                    if models.feeds:
                        sums = models.bar_sums(end, bar["instrument"], bar["close"])
                        finer.add(bar["instrument"], bar["day"], sums)
                    sizes = _day_sizes(models, bar, finer)
                    models.add_closes(end, bar["instrument"], bar["close"], whole_days, sizes)
                else:
                    bar = bar.compress(~table["traded"][bar["instrument"]])
                    models.observe(end, bar)
                taken[bar["instrument"]] = True
    return taken


def _day_sizes(models: InstrumentModels, bar: Records, finer: FinerHistory) -> Floats | None:
    if not (models.daily and finer):
        return None
    rows = models.table.take(bar["instrument"])
    returns = bar_returns(rows["close"], bar["close"], rows["additive"])
    return finer.sizes(bar["instrument"], bar["day"], returns, rows["additive"])


def daily_rows(parts: Sequence[PastPrices], wanted: Flags, schedule: Schedule) -> Iterator[Records]:
    """The last price of each trading day, some days at a time."""
    return _in_bars(parts, wanted, DAY, FOREVER, schedule)


def daily_closes(parts: Sequence[PastPrices], wanted: Flags) -> Iterator[tuple[int, Records]]:
    """Each wanted instrument that has any, in order, and its closes, oldest first."""
    if not wanted.any():
        return
    counts = np.sum([rows.counts(len(wanted)) for rows in parts], axis=0)
    for some in shares(counts * wanted):
        owners, pieces = [np.zeros(0, np.int32)], [np.zeros(0, CLOSE)]
        for rows in _in_bars(parts, some, DAY, DAY):
            owners.append(rows["instrument"].astype(np.int32))
            pieces.append(closes := np.zeros(len(rows), CLOSE))
            closes["day"], closes["price"] = rows["day"], rows["close"]
            closes["filed"] = rows["span"] >= DAY
        order = (joined := np.concatenate(owners)).argsort(kind="stable")
        instruments, starts = np.unique(joined[order], return_index=True)
        ordered = _joined(pieces).take(order)
        yield from zip(instruments.tolist(), np.split(ordered, starts[1:]), strict=False)


def _in_bars(
    parts: Sequence[PastPrices],
    wanted: Flags,
    bar: int,
    longest_span: int,
    schedule: Schedule | None = None,
) -> Iterator[Records]:
    """The wanted instruments' merged rows, some whole bars at a time.

    Rows of history have their own time as their arrival, which keeps it through the merge.
    """
    usable = [rows for rows in parts if rows.span <= longest_span and len(rows)]
    # What is merged so far is copied with each piece, so a piece is no smaller than a bar.
    most = 2 * max(_ROWS_AT_ONCE, len(wanted))
    for low, high, ranges in _stretches(usable, bar) if usable and wanted.any() else ():
        merged = np.zeros(0, ROW)
        for past, (start, stop) in zip(usable, ranges, strict=True):
            for first in range(start, stop, most):
                at = slice(first, min(first + most, stop))
                bars, owners = _bar_numbers(past, at, bar), past.instruments[at]
                chosen = (bars >= low) & (bars < high) & wanted[owners]
                if longest_span < DAY:
                    chosen &= ~past.daily(at)
                if not len(places := np.flatnonzero(chosen)):
                    continue
                keys = (bars[places] - low) * len(wanted) + owners[places].astype(np.int64)
                order = keys.argsort(kind="stable")
                rows = _full_rows(past, first + places[order], bar)
                if schedule:
                    schedule.find_sessions(rows)
                if len(merged):
                    merged = merge_rows(_joined([merged, rows]))
                else:
                    merged = rows if np.diff(keys[order]).all() else merge_rows(rows)
        if len(merged):
            if schedule:  # a day's close is no older than that day's shorter bars
                merged["arrival"] = np.maximum(merged["arrival"], merged["final_time"])
            merged["time"] = merged["arrival"]
            yield merged


def _stretches(parts: Sequence[PastPrices], bar: int) -> Iterator[tuple[int, int, list[list[int]]]]:
    """Consecutive ranges of bar numbers, each with the range of every part that holds its rows.

    Only the ends of blocks of rows are looked at, so nothing is sorted. Where calendars differ,
    trading days are not quite in the order of time, and a part's ranges overlap a little.
    """
    block, lowest, highest = max(_ROWS_AT_ONCE // _BLOCKS, 1), [], []
    for rows in parts:
        starts = np.arange(0, len(rows), block)
        column, unit = (rows.days, 1) if bar == DAY else (rows.times, bar)
        lowest.append(np.minimum.reduceat(column, starts).astype(np.int64) // unit)
        highest.append(np.maximum.reduceat(column, starts).astype(np.int64) // unit)
    cuts = np.append(np.unique(np.sort(np.concatenate(lowest))[::_BLOCKS]), FOREVER)
    ranges = np.zeros((len(cuts) - 1, len(parts), 2), np.int64)
    for number, (rows, low, high) in enumerate(zip(parts, lowest, highest, strict=True)):
        firsts = np.maximum.accumulate(high).searchsorted(cuts[:-1])
        stops = np.minimum.accumulate(low[::-1])[::-1].searchsorted(cuts[1:])
        ranges[:, number] = np.minimum(np.column_stack([firsts, stops]) * block, len(rows))
    return zip(cuts[:-1].tolist(), cuts[1:].tolist(), ranges.tolist(), strict=True)


def _full_rows(past: PastPrices, at: Ints, bar: int) -> Records:
    rows, times = np.zeros(len(at), ROW), past.times[at]
    rows["instrument"], rows["day"] = past.instruments[at], past.days[at]
    rows["close"] = rows["last"] = rows["first"] = past.prices[at]
    rows["first_time"] = rows["final_time"] = rows["arrival"] = times
    rows["end"] = (_bar_numbers(past, at, bar) + 1) * bar
    rows["span"], rows["count"] = past.spans(at), 1
    rows["time"] = times + past.daily(at) * (2 * DAY)  # a close outranks its ticks
    return rows


def _bar_numbers(past: PastPrices, at: Ints | slice, bar: int) -> Ints:
    return past.days[at].astype(np.int64) if bar == DAY else past.times[at] // bar


def _joined(pieces: Sequence[Records]) -> Records:
    """Joining the bytes is many times faster than concatenating records."""
    return np.concatenate([each.view(np.uint8) for each in pieces]).view(pieces[0].dtype)
