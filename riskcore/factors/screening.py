"""Finding wrong prices in a history, as `feed.prints` does in ticks. A real crash stays in.

A history can be read in both directions, so a leap is judged by what follows it. One by a power of
ten is a change of unit, and is undone. One that is taken back at once is dropped. One that lasts
and looks like a split is left in, and reported.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.factors.past_prices import PastPrices
from riskcore.markets.actions import split_ratio
from riskcore.records import Records
from riskcore.times import HOUR, LONGEST_CLOSURE

SHORTEST_NIGHT = 3 * HOUR

_LEAP, _SPIKE, _GROSS = math.log(1.4), math.log(1.9), math.log(3)
_UNUSUAL = 15  # times the median move
_WILD = 0.1  # a median move
_FEW = 3  # rows
_ENOUGH = 20  # moves to tell what is usual


class Fault(NamedTuple):
    """Consecutive rows of one instrument, as they were given."""

    rows: Records
    factor: float | None  # that mended them; None if they were dropped


class Jump(NamedTuple):
    before: np.void
    after: np.void


class Screening(NamedTuple):
    rows: PastPrices
    faults: list[Fault]
    jumps: list[Jump]


def screen_history(rows: PastPrices, exempt: Flags) -> Screening:
    """`rows` are mended in place."""
    faults, jumps, kept = [], [], np.ones(len(rows), np.bool_)
    for _, mine in rows.by_instrument(_leaping(rows, len(exempt)) & ~exempt):
        for part, factor in _changes_of_unit(np.diff(np.log(rows.prices[mine]))):
            faults.append(Fault(rows[mine[part]], factor))
            rows.scale(mine[part], factor)
        for part in _spikes(np.diff(np.log(rows.prices[mine])), rows.times[mine]):
            faults.append(Fault(rows[mine[part]], None))
            kept[mine[part]] = False
        own = rows[mine[kept[mine]]]
        jumps += [Jump(*own[at : at + 2].copy()) for at in _split_like(own)]
    rows.keep(kept)
    return Screening(rows, faults, jumps)


def _leaping(rows: PastPrices, count: int) -> Flags:
    """Which instruments leap anywhere from one row to their next."""
    leaping, latest = np.zeros(count, np.bool_), np.full(count, np.nan)
    for at in rows.slices():
        order = rows.instruments[at].argsort(kind="stable")
        owners, prices = rows.instruments[at][order], rows.prices[at][order]
        firsts = np.append(True, owners[1:] != owners[:-1])
        before, lasts = np.roll(prices, 1), np.roll(firsts, -1)
        before[firsts] = latest[owners[firsts]]
        latest[owners[lasts]] = prices[lasts]
        with np.errstate(all="ignore"):
            leaping[owners[np.abs(np.log(prices / before)) > _LEAP]] = True
    return leaping


def _usual_move(steps: Floats) -> float:
    moves = np.abs(steps[steps != 0])
    return float(np.median(moves)) if (moves <= _LEAP).sum() * 2 > len(moves) else _GROSS / _UNUSUAL


def _changes_of_unit(steps: Floats) -> Iterator[tuple[slice, float]]:
    """The rows to multiply, and by what. Step `i` leads from row `i` to row `i + 1`."""
    digits = np.round(steps / math.log(10))
    misses = np.abs(steps - digits * math.log(10))
    tolerance = min(max(8 * _usual_move(steps), 0.15), 0.3)
    unmatched: list[int] = []
    # In a few prices, as of an option, a factor of ten may well be real.
    least = 1 if len(steps) >= _ENOUGH and _usual_move(steps) < _WILD else 2
    for at in np.flatnonzero((np.abs(digits) >= least) & (misses < tolerance)).tolist():
        if unmatched and digits[unmatched[-1]] == -digits[at]:
            yield slice(unmatched.pop() + 1, at + 1), 10.0 ** digits[at]
        else:
            unmatched.append(at)
    for at in unmatched:
        # A lasting factor of ten may be a split, and a fall that goes on is a collapse.
        calm = (np.abs(steps[at + 1 : at + 1 + _FEW]) < tolerance).all()
        if at < _FEW and calm:
            yield slice(at + 1), 10.0 ** digits[at]
        elif abs(digits[at]) > 1 and calm and len(steps) - at <= _FEW:
            yield slice(at + 1, None), 10.0 ** -digits[at]
        elif abs(digits[at]) > 1 and calm:
            yield slice(at + 1), 10.0 ** digits[at]


def _spikes(steps: Floats, times: Ints) -> Iterator[slice]:
    usual, done = _usual_move(steps), 0
    for at in np.flatnonzero(np.abs(steps) > max(_SPIKE, _UNUSUAL * usual)).tolist():
        left = np.abs(np.cumsum(steps[at : at + _FEW + 1]))
        back = np.flatnonzero(left < max(0.1 * left[0], 4 * usual))
        # It returns in one leap, as it left; a squeeze unwinds over several days.
        if at >= done and len(back) and abs(steps[at + back[0]]) > 0.75 * left[0]:
            done = at + int(back[0]) + 1
            if len(steps) >= _ENOUGH and times[done] - times[at] <= LONGEST_CLOSURE:
                yield slice(at + 1, done)


def _split_like(rows: Records) -> Ints:
    steps = np.diff(np.log(rows["price"]))
    usual, found = _usual_move(steps), []
    for at in np.flatnonzero(np.abs(steps) > max(_LEAP, _UNUSUAL * usual)).tolist():
        overnight = rows["time"][at + 1] - rows["time"][at] >= SHORTEST_NIGHT
        before, after = rows["price"][at : at + 2].tolist()
        ratio = split_ratio(before, after, min(max(4 * usual, 0.05), 0.12))
        usual_ratio = ratio is not None and ratio != 1 / 1.5  # nobody gives two shares for three
        if abs(steps[at]) > _GROSS or (overnight and usual_ratio):
            found.append(at)
    return np.array(found, np.int64)
