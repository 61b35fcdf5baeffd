"""The worst losses of each row, in order, and how many of them make a tail."""

import math

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arrays import Floats, Ints
from riskcore.checks import check_confidence, checked_sample
from riskcore.kernel import kernel


def single_row(losses: ArrayLike, confidence: float) -> tuple[Floats, Ints, Floats]:
    """One checked sample and confidence, as the rows, counts and levels of a batch."""
    check_confidence(confidence)
    sample = checked_sample(losses, "losses", at_least=2)
    return sample[None, :], np.array([len(sample)]), np.array([confidence])


def worst_losses(rows: Floats, counts: Ints, share: float) -> Floats:
    """[row, rank], worst first: the worst `share` of each row, and the next two losses.

    Ranks past a row's count hold −∞. A row that is empty, or not all finite, holds NaN.
    """
    gains = _padded_gains(rows, counts)
    depth = min(int(share * gains.shape[1]) + 3, gains.shape[1])
    # numpy's selection and sort are vectorized, and beat compiled loops.
    gains.partition(depth - 1)
    worst = gains[:, :depth]
    worst.sort()
    return 0.0 - worst


def check_fraction(fraction: float) -> None:
    if not 0 < fraction < 1:
        raise ValueError(f"fraction is {fraction}; write the tail's share, such as 0.1")


@kernel
def count_exceedances(worst: Floats, counts: Ints, fraction: float) -> Ints:
    """For each row the k losses above the threshold, which is then `worst[row, k]`.

    k is ⌊fraction × count⌋, less the losses that tie with the threshold to within rounding:
    excesses of zero would make the likelihood unbounded.
    """
    exceedances = np.zeros(len(counts), np.int64)
    for row in range(len(counts)):
        # 0.29 × 100 is just under 29 in floating point.
        k = max(min(int(fraction * counts[row] * (1.0 + 1e-12)), counts[row] - 1), 0)
        threshold = worst[row, k]
        rounding = 1e-12 * max(abs(worst[row, 0]), abs(threshold))
        while k > 0 and not worst[row, k - 1] - worst[row, k] > rounding:
            k -= 1
        exceedances[row] = k
    return exceedances


@kernel
def _padded_gains(rows: Floats, counts: Ints) -> Floats:
    if len(counts) != len(rows):
        raise ValueError("there must be one count for each row")
    width = 1
    for count in counts:
        if not 0 <= count <= rows.shape[1]:
            raise ValueError("a count is negative, or longer than its row")
        width = max(width, count)
    gains = np.empty((len(counts), width))
    for row in range(len(counts)):
        count, source, target = counts[row], rows[row], gains[row]
        finite = count > 0
        for i in range(count):
            target[i] = 0.0 - source[i]  # unlike negation, this gives both zeros one sign
            finite &= abs(source[i]) < math.inf
        for i in range(count if finite else 0, width):
            target[i] = math.inf if finite else math.nan
    return gains
