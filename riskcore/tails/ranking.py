"""The worst losses of each row, in order, and how many of them make a tail."""

import math

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arguments import check_confidence, checked_sample
from riskcore.arrays import Floats, Ints
from riskcore.kernel import kernel

# Ranking by counting is quadratic; past this size a heap is quicker.
_MAX_CANDIDATES = 256


def single_row(losses: ArrayLike, confidence: float) -> tuple[Floats, Ints, Floats]:
    """One checked sample and confidence, as the rows, counts and levels of a batch."""
    check_confidence(confidence)
    sample = checked_sample(losses, "losses", at_least=2)
    return sample[None, :], np.array([len(sample)]), np.array([confidence])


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
def worst_losses(rows: Floats, counts: Ints, share: float) -> Floats:
    """[row, rank], worst first: the worst `share` of each row, and the next two losses.

    NaN fills the ranks past those, and all of a row that is empty or not all finite.
    """
    if len(counts) != len(rows):
        raise ValueError("there must be one count for each row")
    longest = 0
    for count in counts:
        if not 0 <= count <= rows.shape[1]:
            raise ValueError("a count is negative, or longer than its row")
        longest = max(longest, count)
    worst = np.empty((len(counts), int(share * longest) + 3))
    candidates = np.empty(_MAX_CANDIDATES + 1)
    for row in range(len(counts)):
        count = counts[row]
        losses, ranked = rows[row, :count], worst[row]
        for i in range(len(ranked)):
            ranked[i] = math.nan
        finite = 0
        for i in range(len(losses)):
            finite += abs(losses[i]) < math.inf
        if count == 0 or finite < count:
            continue
        depth = min(int(share * count) + 3, count)
        cutoff = _find_cutoff(losses, depth)
        if math.isnan(cutoff):
            _rank_by_heap(losses, ranked[:depth])
        else:
            found = np.uint64(0)
            for i in range(len(losses)):
                candidates[found] = losses[i]
                found += np.uint64(losses[i] > cutoff)
            _rank_by_counting(candidates[:found], ranked[:depth])
    return worst


@kernel
def _count_above(losses: Floats, cutoff: float) -> int:
    count = 0
    for i in range(len(losses)):
        count += losses[i] > cutoff
    return count


@kernel
def _find_cutoff(losses: Floats, depth: int) -> float:
    """A value with `depth` losses above it, or a few more. NaN if ties or sheer size forbid one.

    Counting is vectorized and has no branches to mispredict, so bisection beats quickselect.
    """
    most = depth + depth // 4 + 12
    if most > _MAX_CANDIDATES:
        return math.nan
    probe: float = losses[0]
    least = probe
    for i in range(0, len(losses), depth):
        probe, least = max(probe, losses[i]), min(least, losses[i])
    step = 0.125 * (probe - least)
    low, high = -math.inf, math.inf
    for _ in range(14):
        above = _count_above(losses, probe)
        if depth <= above <= most:
            return probe
        low, high = (probe, high) if above > most else (low, probe)
        probe = min(max(0.5 * (low + high), probe - step), probe + step)
        step *= 2.0
    return math.nan


@kernel
def _rank_by_counting(candidates: Floats, ranked: Floats) -> None:
    """A loss's rank is the number above it. Tied losses leave NaN gaps, which they then fill."""
    for loss in candidates:
        rank = _count_above(candidates, loss)
        if rank < len(ranked):
            ranked[rank] = loss
    for i in range(1, len(ranked)):
        if math.isnan(ranked[i]):
            ranked[i] = ranked[i - 1]


@kernel
def _rank_by_heap(losses: Floats, ranked: Floats) -> None:
    """Keep the worst losses in a heap with the least on top, then sort it in place."""
    for i in range(len(ranked)):
        ranked[i] = -math.inf
    for loss in losses:
        if loss > ranked[0]:
            _replace_least(ranked, len(ranked), loss)
    for size in range(len(ranked) - 1, 0, -1):
        least = ranked[0]
        _replace_least(ranked, size, ranked[size])
        ranked[size] = least


@kernel
def _replace_least(heap: Floats, size: int, loss: float) -> None:
    parent, child = 0, 1
    while child < size:
        child += child + 1 < size and heap[child + 1] < heap[child]
        if heap[child] >= loss:
            break
        heap[parent] = heap[child]
        parent, child = child, 2 * child + 1
    heap[parent] = loss
