"""The size of a day's move from finer data than its two closes: shorter bars, or its range.

Either is scaled to match the mean absolute return of a random walk. A range's is kept negative, so
that one number also tells its source. Zero means that the day has none.
"""

from collections.abc import Sequence

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.factors.past_prices import PastPrices
from riskcore.records import State, blank, restore, store
from riskcore.times import DAY, MINUTE

_SUMS = np.dtype(
    [
        ("whole", "?"),  # they have been added up since the last daily close
        ("moves", "f8"),
        ("scales", "f8"),
        ("squared_scales", "f8"),
    ]
)
_DAYS = 2**20  # more than lie between any two dates
_SAME_RETURN = 0.1  # of the day's size


def finer_bar(bars: Sequence[int]) -> int | None:
    """Which feeds the daily one. Below a minute, returns are mostly the bounce of the spread."""
    shorter = [bar for bar in bars if bar < DAY and DAY in bars]
    return min((bar for bar in shorter if bar >= MINUTE), default=max(shorter, default=None))


class DaySums:
    """Each instrument's shorter bars, of the day that is open."""

    def __init__(self) -> None:
        self._table = blank(0, _SUMS)

    def grow(self, count: int) -> None:
        self._table = np.concatenate([self._table, blank(count - len(self._table), _SUMS)])

    def add(self, instruments: Ints, returns: Floats, scales: Floats) -> None:
        """`scales` are the bars' expected sizes, which make up for gaps and the time of day."""
        self._table["moves"][instruments] += np.abs(returns)
        self._table["scales"][instruments] += scales
        self._table["squared_scales"][instruments] += scales**2

    def interrupt(self, instruments: Ints | int) -> None:
        self._table["whole"][instruments] = False

    def take(self, instruments: Ints) -> Floats:
        """Their sizes, as the day closes."""
        sums = self._table[instruments]
        self._table[instruments] = blank(1, _SUMS, whole=True)
        usable = sums["whole"] & (sums["moves"] > 0)
        sizes = (
            sums["moves"] * np.sqrt(sums["squared_scales"]) / np.where(usable, sums["scales"], 1)
        )
        return np.where(usable, sizes, 0.0)

    def state(self) -> State:
        return store(self._table)

    def restore(self, state: State) -> None:
        self._table = restore(state, _SUMS)


class DayRanges:
    """The highs and lows in a history, by instrument and day."""

    def __init__(self, parts: Sequence[PastPrices] = ()) -> None:
        keys, extremes = [np.zeros(0, np.int64)], [np.zeros((0, 2), np.float32)]
        for rows in parts:
            if rows.extremes is not None:
                known = rows.daily(slice(None)) & ~np.isnan(rows.extremes).any(axis=1)
                keys.append(rows.instruments[known].astype(np.int64) * _DAYS + rows.days[known])
                extremes.append(rows.extremes[known])
        order = (joined := np.concatenate(keys)).argsort(kind="stable")
        self._keys, self._extremes = joined[order], np.concatenate(extremes)[order]

    def __len__(self) -> int:
        return len(self._keys)

    def sizes(self, instruments: Ints | int, days: Ints | int, returns: Floats) -> Floats:
        """Half the true range, which takes the close before in."""
        if not len(self._keys):
            return np.zeros(len(returns))
        keys = np.asarray(instruments, np.int64) * _DAYS + days
        at = self._keys.searchsorted(keys, "right") - 1
        high, low = self._extremes[at].T * (1 + returns)
        known = (self._keys[at] == keys) & ~np.isnan(returns)
        return np.where(known, (np.minimum(low, 1) - np.maximum(high, 1)) / 2, 0.0)


def still_true(old: tuple[Ints, Floats, Floats], days: Ints, returns: Floats) -> Floats:
    """The sizes from the `old` days, returns and sizes, but for days whose return has changed."""
    sizes = np.zeros(len(days))
    _, was, now = np.intersect1d(old[0], days, return_indices=True)
    same = np.abs(old[1][was] - returns[now]) < _SAME_RETURN * np.abs(old[2][was])
    sizes[now[same]] = old[2][was[same]]
    return sizes
