"""What a book's own losses show, and its instruments' volatilities cannot.

Their recent size shows that correlations have changed. Their sums over several bars show that one
market follows another, as where they close hours apart. Nothing is kept from one call to the next.
Each function takes rows of losses, oldest first, of which row `b` has `counts[b]`.
"""

import math

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.kernel import kernel

_QUICK, _SLOW = 2.0, 32.0  # bars
_QUICK_WEIGHT, _SLOW_WEIGHT = 0.1, 0.4
_LARGEST = 8.0  # times the mean absolute loss
# A serial correlation begins to count at so many standard errors, and counts in full at the second.
_SUGGESTIVE, _CERTAIN = 2.0, 5.0
_RECENT, _SWEEPS = 96, 4  # bars; and passes over the sides
_FEWEST_SUMS = 25  # that do not overlap


@kernel
def _moments(losses: Floats, inert: float) -> tuple[float, float, float]:
    """The cap on a square, the mean capped square, and how far the filter is to be trusted."""
    sizes = squares = capped = 0.0
    for loss in losses:
        sizes += abs(loss)
        squares += loss * loss
    cap = (_LARGEST * sizes / len(losses)) ** 2
    for loss in losses:
        capped += min(loss * loss, cap)
    trust = max(1 - inert * len(losses) / squares, 0.0) if squares else 0.0
    return cap, capped / len(losses), trust


@kernel
def _ratio(quick: float, slow: float, trust: float, lasting: float) -> float:
    """h over its usual level, from the two averages over theirs. `lasting` is of the quick one."""
    square = 1 + _SLOW_WEIGHT * (slow - 1) + lasting * _QUICK_WEIGHT * (quick - 1)
    return 1 + trust * (math.sqrt(square) - 1)


@kernel
def current_scales(rows: Floats, counts: Ints, running: Floats, inert: Floats, bars: int) -> Floats:
    """[usual or today's over that, row]: h, for a horizon of so many bars.

    The `running` loss of the open bar counts where it raises h. `inert` is the variance of the part
    of the losses whose recent size says nothing: the more of it, the nearer h stays to usual.
    """
    scales, kept = np.ones((2, len(counts))), 1 - (1 - _QUICK_WEIGHT) / _QUICK
    lasting = (1 - kept**bars) / (1 - kept) / bars
    for row in range(len(counts)):
        losses = rows[row, : counts[row]]
        cap, usual, trust = _moments(losses, inert[row])
        scales[0, row] = math.sqrt(usual)
        if not usual > 0:
            continue
        quick = slow = usual
        for loss in losses:
            square = min(loss * loss, cap)
            quick = (1 - 1 / _QUICK) * quick + square / _QUICK
            slow = (1 - 1 / _SLOW) * slow + square / _SLOW
        quick, slow, square = quick / usual, slow / usual, min(running[row] ** 2, cap) / usual
        closed = quick + (square - quick) / _QUICK, slow + (square - slow) / _SLOW
        scales[1, row] = max(
            _ratio(quick, slow, trust, lasting), _ratio(closed[0], closed[1], trust, lasting)
        )
    return scales


@kernel
def _total(values: Floats) -> float:
    """By folding them in half, which vectorizes where a running sum cannot. It spoils them."""
    count = len(values)
    while count > 1:
        half = count // 2
        first, second = values[:half], values[count - half : count]
        for at in range(half):
            first[at] += second[at]
        count -= half
    return float(values[0])


@kernel
def _next_square(losses: Floats, spare: Floats) -> float:
    """Nearly h², in a fraction of the time."""
    for bar in range(len(losses)):
        spare[bar] = abs(losses[bar])
    cap = (_LARGEST * _total(spare) / len(losses)) ** 2
    for bar in range(len(losses)):
        spare[bar] = min(losses[bar] * losses[bar], cap)
    quick = slow = usual = _total(spare) / len(losses)
    for loss in losses[-_RECENT:]:
        square = min(loss * loss, cap)
        quick = (1 - 1 / _QUICK) * quick + square / _QUICK
        slow = (1 - 1 / _SLOW) * slow + square / _SLOW
    return (1 - _QUICK_WEIGHT - _SLOW_WEIGHT) * usual + _QUICK_WEIGHT * quick + _SLOW_WEIGHT * slow


@kernel
def most_volatile(
    base: Floats, sides: Floats, lows: Floats, highs: Floats, start: Floats
) -> Floats:
    """How much of each of the `sides` [side, bar] to add to `base`, at its low or its high, so that
    changing any one would lower h."""
    corner, losses = start.copy(), base.copy()
    tried, spare = np.empty(len(base)), np.empty(len(base))
    for side in range(len(corner)):
        for bar in range(len(losses)):
            losses[bar] += corner[side] * sides[side, bar]
    best, unchanged = _next_square(losses, spare), 0
    for turn in range(_SWEEPS * len(corner)):
        side = turn % len(corner)
        other = lows[side] if corner[side] == highs[side] else highs[side]
        step, row = other - corner[side], sides[side]
        for bar in range(len(losses)):
            tried[bar] = losses[bar] + step * row[bar]
        square, unchanged = _next_square(tried, spare), unchanged + 1
        if square > best:
            best, corner[side], unchanged, losses, tried = square, other, 0, tried, losses
        if unchanged == len(corner):
            break
    return corner


@kernel
def past_ratios(rows: Floats, counts: Ints, inert: Floats) -> Floats:
    """[row, bar]: h over its usual level, before each bar."""
    ratios = np.ones(rows.shape)
    for row in range(len(counts)):
        losses = rows[row, : counts[row]]
        cap, usual, trust = _moments(losses, inert[row])
        quick = slow = 1.0
        for bar in range(len(losses) if usual > 0 else 0):
            ratios[row, bar] = _ratio(quick, slow, trust, 1.0)
            square = min(losses[bar] ** 2, cap) / usual
            quick = (1 - 1 / _QUICK) * quick + square / _QUICK
            slow = (1 - 1 / _SLOW) * slow + square / _SLOW
    return ratios


@kernel
def serial_factors(rows: Floats, counts: Ints, inert: Floats, bars: int) -> Floats:
    """[row]: the deviation of the sum of `bars` losses, over what it would be if they were
    independent. It is 1 unless neighbouring losses are clearly correlated.

    A sum is weighed as a whole, by the volatility at its end, so that what cancels still does.
    """
    factors = np.ones(len(counts))
    for row in range(len(counts)):
        losses, length = rows[row, : counts[row]], min(bars, counts[row] // _FEWEST_SUMS)
        cap, usual, trust = _moments(losses, inert[row])
        if length < 2 or not usual > 0:
            continue
        mean = 0.0
        for loss in losses:
            mean += loss / len(losses)
        slow, total, squares = usual, 0.0, 0.0
        products = spread = of_sums = of_parts = 0.0
        for bar in range(len(losses)):
            loss = losses[bar] - mean
            left = losses[bar - length] - mean if bar >= length else 0.0
            total, squares = total + loss - left, squares + loss * loss - left * left
            slow += (min(loss * loss, cap) - slow) / _SLOW
            weight = 1 / (usual + slow)
            product = weight * loss * (losses[bar - 1] - mean) if bar else 0.0
            products, spread = products + product, spread + product * product
            if bar + 1 >= length:
                of_sums, of_parts = of_sums + weight * total * total, of_parts + weight * squares
        if spread > 0 and of_parts > 0:
            errors = abs(products) / math.sqrt(spread)
            share = min(max((errors - _SUGGESTIVE) / (_CERTAIN - _SUGGESTIVE), 0.0), 1.0)
            factors[row] += trust * share * (math.sqrt(of_sums / of_parts) - 1)
    return factors
