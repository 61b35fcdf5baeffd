"""The RiskMetrics variance: σ²ₜ₊₁ = λσ²ₜ + (1 − λ)r²ₜ."""

import math
from itertools import accumulate
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arguments import checked_sample
from riskcore.arrays import Floats
from riskcore.errors import FitError
from riskcore.kernel import kernel

MIN_DECAY, MAX_DECAY = 0.5, 0.9999
_LONGEST_PAUSE = 5  # zero returns in a row that a fit counts
_GRID = 1.0 - np.geomspace(1.0 - MIN_DECAY, 1.0 - MAX_DECAY, 32)
_GOLDEN = (3.0 - math.sqrt(5.0)) / 2.0
_BLOCK = 16  # variances to a logarithm: few enough that their product stays in range

_Values = TypeVar("_Values", float, Floats)


def ewma_step(variance: _Values, value: _Values, decay: _Values | float) -> _Values:
    """The forecast that follows `variance` once the return `value` is known."""
    return decay * variance + (1.0 - decay) * (value * value)


def ewma_variances(returns: ArrayLike, decay: float) -> Floats:
    """The variance after each return, so that element t is the forecast for return t + 1.

    It starts at the first squared return, so no element depends on a later one.
    """
    if not 0 < decay < 1:
        raise ValueError(f"decay is {decay}; write a fraction, such as 0.94")
    values: list[float] = checked_sample(returns, "returns", at_least=1).tolist()
    variances = accumulate(
        values[1:],
        lambda variance, value: ewma_step(variance, value, decay),
        initial=values[0] * values[0],
    )
    return np.fromiter(variances, np.float64, len(values))


def fit_ewma_decay(returns: ArrayLike) -> float:
    """The λ of the highest normal likelihood, from 0.5 to 0.9999, starting at the mean square.

    A run of zero returns counts as five at most. Through a longer one the variance decays to
    nothing, and the halt alone would decide λ.
    """
    sample = checked_sample(returns, "returns", at_least=50)
    if sample.min() == sample.max():
        raise FitError(f"the returns are constant: every one is {sample[0]}")
    squares = _without_halts(sample / np.abs(sample).max()) ** 2
    return min(max(_best_decay(squares / squares.mean(), _GRID), MIN_DECAY), MAX_DECAY)


@kernel
def _without_halts(returns: Floats) -> Floats:
    kept, count, zeros = np.empty(len(returns)), 0, 0
    for value in returns:
        zeros = zeros + 1 if value == 0 else 0
        if zeros <= _LONGEST_PAUSE:
            kept[count] = value
            count += 1
    return kept[:count]


@kernel
def _best_decay(squares: Floats, grid: Floats) -> float:
    """The best of the grid, refined between its neighbours by golden section."""
    pick, cost = 0, math.inf
    for i in range(len(grid)):
        trial_cost = _deviance(squares, grid[i])
        if trial_cost < cost:
            pick, cost = i, trial_cost
    best: float = grid[pick]
    low, high = grid[max(pick - 1, 0)], grid[min(pick + 1, len(grid) - 1)]
    while high - low > 1e-7:
        trial = best + _GOLDEN * (high - best if high - best > best - low else low - best)
        trial_cost = _deviance(squares, trial)
        if trial_cost < cost:
            best, trial, cost = trial, best, trial_cost
        low, high = (trial, high) if trial < best else (low, trial)
    return best


@kernel
def _deviance(squares: Floats, decay: float) -> float:
    """Σ(ln σ²ₜ + r²ₜ/σ²ₜ), for squares whose mean is 1."""
    variance, cost = 1.0, 0.0
    for start in range(0, len(squares), _BLOCK):
        product = 1.0
        for square in squares[start : start + _BLOCK]:
            floored = max(variance, 1e-16)
            cost, product = cost + square / floored, product * floored
            variance = decay * variance + (1.0 - decay) * square
        cost += math.log(product)
    return cost
