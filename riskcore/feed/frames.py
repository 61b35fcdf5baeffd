"""The reduction of a batch of ticks to a frame. It keeps no state.

Whether a tick is late depends only on the ticks before it in its source, so the engine reaches
the same bars wherever the batches were cut.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.catalogue import paired_by_name
from riskcore.feed.ticks import Ticks
from riskcore.kernel import kernel
from riskcore.records import Records
from riskcore.settings import Timing
from riskcore.times import FOREVER, LONG_GAP, NEVER, SECOND

# One symbol's ticks within one step, up to the next leap in its price.
ROW = np.dtype(
    [
        ("end", "<i8"),  # of the step
        ("instrument", "<i8"),
        ("time", "<i8"),  # of the newest tick
        ("close", "<f8"),  # the highest price at that time: a choice that no reordering changes
        ("last", "<f8"),  # the price at that time that arrived last, for live marks
        ("first", "<f8"),
        ("count", "<i8"),
        ("span", "<i8"),
        ("arrival", "<i8"),
        ("silences", "<f4", (3,)),  # the longest between its ticks, in seconds, longest first
        # The engine fills these four in from the calendar.
        ("day", "<i8"),  # the trading day
        ("outside", "<i4"),  # 1 if the market was shut, and 2 if it had closed for that day
        ("opened", "<i8"),  # when its stretch of trading began
        ("preceding", "<i8"),  # the trading day before, or NEVER with no calendar
        # The rest is for telling a bad print from a crash.
        ("first_time", "<i8"),
        ("final", "<f8"),  # the price that arrived last
        ("final_time", "<i8"),
        ("reached", "<i8"),  # the frame's watermark before the first tick
        ("confirmed", "<i8"),  # 1 if a second tick agrees with the first
    ]
)


class Stamp(NamedTuple):
    """Which tick stood at one end of a batch."""

    symbol: str
    time: int
    arrival: int


@dataclass(frozen=True, slots=True)
class Frame:
    """What one source said in one stretch of its log."""

    source: int = 0
    sources: int = 1
    symbols: tuple[str, ...] = ()
    rows: Records = field(default_factory=lambda: np.zeros(0, ROW))  # `instrument` indexes symbols
    first: Stamp | None = None
    last: Stamp | None = None
    watermark: int = NEVER  # the source has reached this event time
    rejected: dict[str, int] = field(default_factory=dict)
    finished_at: int | None = None  # the input ended, at this time on the wall clock


def reduce_ticks(ticks: Ticks, timing: Timing, arrivals: Ints | None = None) -> Frame:
    """Reduce ticks to each symbol's last price in each step, and a watermark.

    `arrivals` are the ticks' times in the input log. The watermark never runs ahead of them.
    """
    if not len(ticks):
        return Frame()
    if arrivals is None:
        arrivals = np.full(len(ticks), FOREVER)
    rows = np.empty(len(ticks), ROW)
    count, watermark, late = _reduce(
        _plain(ticks.codes),
        _plain(ticks.times),
        _plain(ticks.prices),
        _plain(arrivals),
        np.full(len(ticks.symbols), -1),
        _paired(tuple(ticks.symbols), timing.paired),
        timing.step,
        timing.grace,
        timing.max_jump,
        1 + timing.quiet_move,
        rows,
    )
    rows = rows[:count].copy()
    rows["span"] = ticks.span
    first, last = (
        Stamp(ticks.symbols[ticks.codes[end]], int(ticks.times[end]), int(arrivals[end]))
        for end in (0, -1)
    )
    return Frame(
        symbols=ticks.symbols,
        rows=rows,
        first=first,
        last=last,
        watermark=watermark,
        rejected={"late": late} if late else {},
    )


def confirmed_time(previous: Stamp, current: Stamp, max_jump: int) -> int:
    """The event time that two neighbouring ticks prove their source has reached."""
    same_symbol = previous.symbol == current.symbol
    return _confirm(previous.time, current.time, same_symbol, current.arrival, max_jump)


def merge_rows(rows: Records) -> Records:
    """One row for each step and instrument, sorted so, from rows in the order of arrival."""
    merged = rows.take(np.lexsort((rows["instrument"], rows["end"])))
    return merged[: _merge_neighbours(merged)]


def merge_into(held: Records, arrived: Records) -> Records:
    """The same for two runs of one step that are each merged already, with no sorting."""
    merged = np.empty(len(held) + len(arrived), ROW)
    _interleave(held, arrived, merged)
    return merged[: _merge_neighbours(merged)]


@lru_cache(maxsize=16)
def _paired(symbols: tuple[str, ...], configured: frozenset[str]) -> Flags:
    named = frozenset[str]().union(*map(paired_by_name, symbols))
    if not (configured or named):
        return np.zeros(len(symbols), np.bool_)
    return np.array([symbol in configured or symbol in named for symbol in symbols], np.bool_)


def _plain(column: Ints | Floats) -> np.ndarray:
    # numba compiles anew for a read-only or strided array.
    return np.require(column, requirements=["C", "W", "A"])


@kernel
def _confirm(previous: int, time: int, same_symbol: bool, arrival: int, max_jump: int) -> int:
    if same_symbol and time == previous:
        return NEVER  # a tick delivered twice does not confirm itself
    return min(time if time - previous <= max_jump else previous, arrival)


@kernel
def _absorb(rows: Records, index: int, time: int, close: float, last: float, arrival: int) -> None:
    row = rows[index]
    if time >= row["time"]:
        row["close"] = close if time > row["time"] else max(close, row["close"])
        if time > row["time"]:  # a feed that is stuck repeats its tick, which is no fresher
            row["arrival"] = arrival
        row["time"] = time
        row["last"] = last


@kernel
def _note_silence(rows: Records, index: int, seconds: float) -> None:
    longest = rows[index]["silences"]
    if longest[2] < seconds <= LONG_GAP / SECOND:
        for rank in range(3):
            if seconds > longest[rank]:
                longest[rank], seconds = seconds, longest[rank]


@kernel
def _reduce(
    codes: Ints,
    times: Ints,
    prices: Floats,
    arrivals: Ints,
    newest_row: Ints,
    paired: Flags,
    step: int,
    grace: int,
    max_jump: int,
    leap: float,
    rows: Records,
) -> tuple[int, int, int]:
    count, watermark, late = 0, NEVER, 0
    for tick in range(len(times)):
        code, time, price = codes[tick], times[tick], prices[tick]
        end = (time // step + 1) * step
        if end + grace <= watermark:
            late += 1
        else:
            row = rows[max(newest_row[code], 0)]
            leaps = price > row["final"] * leap or row["final"] > price * leap
            if newest_row[code] < 0 or row["end"] != end or (leaps and price > 0) or paired[code]:
                newest_row[code] = count
                row = rows[count]
                row["end"], row["instrument"], row["time"], row["day"] = end, code, NEVER, 0
                row["first"], row["first_time"], row["reached"] = price, time, watermark
                row["count"], row["confirmed"] = 0, 0
                row["outside"], row["opened"], row["preceding"] = 0, NEVER, NEVER
                row["silences"][:] = 0.0
                count += 1
            elif time - row["final_time"] > SECOND:
                _note_silence(rows, newest_row[code], (time - row["final_time"]) / SECOND)
            _absorb(rows, newest_row[code], time, price, price, arrivals[tick])
            row["final"], row["final_time"] = price, time
            row["count"] += 1
            row["confirmed"] |= price != row["first"] or time != row["first_time"]
        if tick:
            same_symbol = code == codes[tick - 1]
            reached = _confirm(times[tick - 1], time, same_symbol, arrivals[tick], max_jump)
            watermark = max(watermark, reached)
    return count, watermark, late


@kernel
def _interleave(first: Records, second: Records, into: Records) -> None:
    taken = 0
    for index in range(len(into)):
        other = index - taken
        if other == len(second) or (
            taken < len(first) and first[taken]["instrument"] <= second[other]["instrument"]
        ):
            into[index] = first[taken]
            taken += 1
        else:
            into[index] = second[other]


@kernel
def _merge_neighbours(rows: Records) -> int:
    count = 0
    for index in range(len(rows)):
        row, kept = rows[index], rows[max(count - 1, 0)]
        if count and row["end"] == kept["end"] and row["instrument"] == kept["instrument"]:
            _absorb(rows, count - 1, row["time"], row["close"], row["last"], row["arrival"])
            silence = row["first_time"] - max(kept["final_time"], row["opened"])
            _note_silence(rows, count - 1, silence / SECOND if silence > SECOND else 0.0)
            for seconds in row["silences"]:
                _note_silence(rows, count - 1, float(seconds))
            kept["final_time"] = row["final_time"]
            kept["count"] += row["count"]
            kept["span"] = min(kept["span"], row["span"])
        else:
            rows[count] = row
            count += 1
    return count
