"""What columns of numbers are, judged by how they move and how they relate."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from monitor.files.columns.grid import Column
from riskcore.arrays import Floats, Ints

_WILD = 0.15  # a usual step of this share is a volume's, and hardly a price's
_WIDEST_SPREAD = 0.02
_WIDEST_BAR = 1.5
_MOST_COMPARED = 40


@dataclass(frozen=True, slots=True)
class Steps:
    """Each row that has a successor of its own symbol, and that successor."""

    before: Ints
    after: Ints

    @classmethod
    def of(cls, times: Floats, groups: Sequence[object] | None = None) -> "Steps":
        codes = np.zeros(len(times), int)
        if groups is not None:
            numbers: dict[object, int] = {}
            codes = np.array([numbers.setdefault(each, len(numbers)) for each in groups], int)
        order = np.lexsort((times, codes))
        order = order[np.isfinite(times[order])]
        same = codes[order[1:]] == codes[order[:-1]]
        return cls(order[:-1][same], order[1:][same])

    def moves(self, first: Floats, second: Floats | None = None) -> Floats:
        """From one row's `first` to the next row's `second`, as a share of their size."""
        a, b = first[self.before], (first if second is None else second)[self.after]
        moves: Floats = 2 * np.abs(b - a) / np.maximum(np.abs(a) + np.abs(b), 1e-300)
        return moves.compress(np.isfinite(moves))


@dataclass(frozen=True, slots=True)
class Bar:
    """Columns of which two enclose the others. `close` is None where the values do not show it."""

    high: Column
    low: Column
    inner: list[Column]
    open: Column | None = None
    close: Column | None = None


def unlike_a_price(column: Column, steps: Steps) -> bool:
    """Whether it behaves as a volume, a change, a counter or a code does."""
    numbers, moves = column.numbers, steps.moves(column.values)
    if len(numbers) < 2:
        return False
    if column.is_whole and len(column.distinct) == 1:
        return bool(numbers[0] >= 1000 or numbers[0] == 0)
    rises = np.diff(numbers) * np.sign(numbers[-1] - numbers[0])
    if (
        column.is_whole
        and len(numbers) > 2
        and ((rises == 1).all() or (len(rises) > 15 and rises.min() > 0))
    ):
        return True
    if 10 * (numbers <= 0).sum() > 2 * len(numbers):
        return True
    return len(moves) > 1 and bool(np.quantile(moves, 0.6) > _WILD)


def find_bar(columns: Sequence[Column], steps: Steps) -> Bar | None:
    columns = [each for each in columns[:_MOST_COMPARED] if (each.numbers > 0).any()]
    if len(columns) < 4:
        return None
    values = np.array([each.values for each in columns])
    a, b = values[:, None], values[None]
    both = (a > 0) & (b > 0)
    counts = np.maximum(both.sum(2), 1)
    # [i, j]: i is no lower than j, and near it, in nearly every row.
    over = ((both & (a >= b)).sum(2) >= 0.97 * counts) & (
        (both & (a < _WIDEST_BAR * b)).sum(2) >= 0.8 * counts
    )
    above = over & ~over.T
    bars = []
    for high, low in zip(*np.nonzero(above), strict=True):
        within = [at for at in np.flatnonzero(over[high] & over[:, low]) if at not in (high, low)]
        if len(within) > 1:
            width = np.nanmedian(np.where(both[high, low], values[high] - values[low], np.nan))
            bars.append((-len(within), width, high, low, within))
    found = [
        _with_ends(Bar(columns[high], columns[low], [columns[at] for at in within]), steps)
        for *_, high, low, within in sorted(bars)[:20]
    ]
    return next((each for each in found if each.close), next(iter(found), None))


def _with_ends(bar: Bar, steps: Steps) -> Bar:
    """A bar opens near where the one before closed."""
    gaps = []
    for close, opening in permutations(bar.inner[:8], 2):
        moves = steps.moves(close.values, opening.values)
        if len(moves) > 1 and not np.array_equal(close.values, opening.values, equal_nan=True):
            gaps.append((float(moves.mean()), close.at, opening.at, close, opening))
    if not gaps:
        return bar
    least, _, _, close, opening = min(gaps)
    rivals = [
        gap
        for gap, _, _, other, _ in gaps
        if not np.allclose(other.values, close.values, 1e-6, equal_nan=True)
    ]
    margin = 0.35 if len(steps.before) < 6 else 0.6 if len(steps.before) < 20 else 0.8
    # Where prices never touch the high or the low, and keep their order, they are a curve.
    rises = close.values - opening.values
    turns = len(steps.before) < 6 or ((rises > 0).any() and (rises < 0).any())
    if turns and least < margin * min(rivals, default=0):
        return Bar(bar.high, bar.low, bar.inner, opening, close)
    return bar


def are_quotes(bid: Column, ask: Column) -> bool:
    spreads = (ask.values - bid.values) / np.where(ask.values > 0, ask.values, np.nan)
    spreads = spreads[np.isfinite(spreads)]
    return bool((spreads > 0).any() and ((spreads >= 0) & (spreads <= _WIDEST_SPREAD)).mean() > 0.9)
