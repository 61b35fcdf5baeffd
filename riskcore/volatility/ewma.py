"""The RiskMetrics variance: σ²ₜ₊₁ = λσ²ₜ + (1 − λ)r²ₜ."""

from itertools import accumulate
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arrays import Floats
from riskcore.checks import checked_sample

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
    """The λ of the highest normal likelihood."""
    sample = checked_sample(returns, "returns", at_least=50)
    start = np.sqrt(np.mean(sample**2))

    def deviance(decay: float) -> float:
        variances = ewma_variances(np.append(start, sample[:-1]), decay) + 1e-300
        return float(np.sum(np.log(variances) + sample**2 / variances))

    return float(min(np.arange(0.8, 0.999, 0.005).tolist(), key=deviance))
