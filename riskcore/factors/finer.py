"""The size of a day's move from finer data than its two closes: shorter bars, or its range.

Either is scaled to match the mean absolute return of a random walk. A range's is kept negative, so
that one number also tells its source. Zero means that the day has none.
"""

from collections.abc import Sequence

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.times import DAY, MINUTE

_SAME_RETURN = 0.1  # of the day's size


def finer_bar(bars: Sequence[int]) -> int | None:
    """Which feeds the daily one. Below a minute, returns are mostly the bounce of the spread."""
    shorter = [bar for bar in bars if bar < DAY and DAY in bars]
    return min((bar for bar in shorter if bar >= MINUTE), default=max(shorter, default=None))


def size_of_bars(sums: Floats) -> Floats:
    moves, scales, squares = sums.T
    return np.where(moves > 0, moves * np.sqrt(squares) / np.where(scales > 0, scales, 1.0), 0.0)


class DaySums:
    """Each instrument's shorter bars, of the day that is open.

    `sums` has [instrument, 3]: those of the absolute returns, of their expected sizes, and of the
    squares of these. The first is NaN unless all the bars since the last daily close are in it.
    """

    def __init__(self) -> None:
        self.sums: Floats = np.zeros((0, 3))

    def grow(self, count: int) -> None:
        self.sums = np.concatenate(
            [self.sums, np.tile([np.nan, 0, 0], (count - len(self.sums), 1))]
        )

    def start(self, instruments: Ints, sums: Floats, whole: Flags) -> None:
        self.sums[instruments] = sums
        self.interrupt(instruments[~whole])

    def interrupt(self, instruments: Ints | int) -> None:
        self.sums[instruments, 0] = np.nan

    def take(self, instruments: Ints) -> Floats:
        """Their sizes, as the day closes."""
        sizes = size_of_bars(self.sums[instruments])
        self.sums[instruments] = 0.0
        return sizes


def still_true(old: tuple[Ints, Floats, Floats], days: Ints, returns: Floats) -> Floats:
    """The sizes from the `old` days, returns and sizes, but for days whose return has changed."""
    sizes = np.zeros(len(days))
    _, was, now = np.intersect1d(old[0], days, return_indices=True)
    same = np.abs(old[1][was] - returns[now]) < _SAME_RETURN * np.abs(old[2][was])
    sizes[now[same]] = old[2][was[same]]
    return sizes
