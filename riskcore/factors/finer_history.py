"""What a history tells of each day's size: by its range, or else by its shorter bars."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from riskcore.arrays import Flags, Floats, Ints
from riskcore.factors.finer import DaySums, size_of_bars
from riskcore.factors.past_prices import PastPrices

_DAYS = 2**20  # more than lie between any two dates
_FURTHEST = 2.0  # a high or a low that is further beyond both closes is in another unit
_BARS_AT_ONCE = 64  # that are added up together


class FinerHistory:
    """Its shorter bars are added as their own models take them, and so before the daily ones."""

    def __init__(self, parts: Sequence[PastPrices]) -> None:
        keys, extremes = [np.zeros(0, np.int64)], [np.zeros((0, 2), np.float32)]
        for rows in parts:
            if rows.extremes is not None:
                known = rows.daily(slice(None)) & ~np.isnan(rows.extremes).any(axis=1)
                keys.append(_keys(rows.instruments[known], rows.days[known]))
                extremes.append(rows.extremes[known])
        order = (joined := np.concatenate(keys)).argsort(kind="stable")
        self._ranged, self._extremes = joined[order], np.concatenate(extremes)[order]
        self._summed: Ints = np.zeros(0, np.int64)
        self._sums = np.zeros((0, 3))
        self._waiting: list[tuple[Ints, Floats]] = []

    def __bool__(self) -> bool:
        return bool(len(self._ranged) or len(self._summed) or self._waiting)

    def add(self, instruments: Ints, days: Ints | int, sums: Floats) -> None:
        """`sums` are as `DaySums` has them. One that is NaN leaves its day without a size."""
        self._waiting.append((_keys(instruments, days), sums))
        if len(self._waiting) >= _BARS_AT_ONCE + len(self._summed) // max(len(instruments), 16):
            self._add_up()

    def sizes(self, instruments: Ints, days: Ints, returns: Floats, additive: Flags) -> Floats:
        """A range is the true one, which takes the close before in."""
        self._add_up()
        keys, sizes = _keys(instruments, days), np.zeros(len(returns))
        found, at = _find(self._summed, keys)
        sizes[found] = size_of_bars(self._sums[at])
        found, at = _find(self._ranged, np.where(additive, -1, keys))
        high, low = self._extremes[at].T * (1 + returns[found])
        closes = np.minimum(1 + returns[found], 1), np.maximum(1 + returns[found], 1)
        right = (low * _FURTHEST > closes[0]) & (high < _FURTHEST * closes[1])
        sizes[found] = np.where(right, (np.minimum(low, 1) - np.maximum(high, 1)) / 2, sizes[found])
        return np.where(np.isnan(returns), 0.0, sizes)

    def hand_over(self, into: DaySums, instruments: Ints, closed_days: Ints) -> None:
        """What each has after its last daily close, for live bars to carry on from."""
        self._add_up()
        if not len(self._summed):
            return
        at = self._summed.searchsorted(_keys(instruments + 1, -_DAYS // 2)) - 1
        newest = self._summed[at] - _keys(instruments, closed_days)
        into.start(
            instruments,
            np.where(newest[:, None] > 0, self._sums[at], 0.0),
            (newest >= 0) & (at >= 0),
        )

    def _add_up(self) -> None:
        if self._waiting:
            keys, sums = map(
                np.concatenate, zip((self._summed, self._sums), *self._waiting, strict=True)
            )
            self._summed, places = np.unique(keys, return_inverse=True)
            self._sums = np.column_stack([np.bincount(places, each) for each in sums.T])
            self._waiting = []


def _keys(instruments: NDArray[np.integer], days: NDArray[np.integer] | int) -> Ints:
    keys: Ints = instruments.astype(np.int64) * _DAYS + days + _DAYS // 2
    return keys


def _find(known: Ints, keys: Ints) -> tuple[Flags, Ints]:
    """Which of the keys are known, and the last place of each that is."""
    at = known.searchsorted(keys, "right") - 1
    found = (at >= 0) & (known[at] == keys) if len(known) else at >= 0
    return found, at[found]
