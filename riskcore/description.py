"""Returns from prices, and the moments of a series."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arguments import checked_sample
from riskcore.arrays import Floats
from riskcore.errors import FitError


@dataclass(frozen=True, slots=True)
class Description:
    """For one bar, in the units of the returns."""

    observations: int
    mean: float
    volatility: float  # the standard deviation, over n − 1
    skewness: float
    excess_kurtosis: float
    jarque_bera: float  # n(S² + K²/4)/6, which is χ²(2) for normal returns
    jarque_bera_p: float
    semideviation: float  # as the volatility, with returns above the mean counted as the mean
    minimum: float
    maximum: float


def describe(returns: ArrayLike) -> Description:
    """Skewness and kurtosis are the plain moment ratios, with no small-sample correction."""
    sample = checked_sample(returns, "returns", at_least=4)
    count, low, high = len(sample), float(sample.min()), float(sample.max())
    if low == high:
        raise FitError(f"the returns are constant: every one is {low}")
    size = max(-low, high)  # dividing by it keeps fourth powers in range
    centre = float(np.mean(sample / size))
    deviations = sample / size - centre
    second, third, fourth = (float(np.mean(deviations**power)) for power in (2, 3, 4))
    skewness, kurtosis = third / second**1.5, fourth / second**2 - 3.0
    jarque_bera = count * (skewness**2 + kurtosis**2 / 4) / 6
    return Description(
        observations=count,
        mean=size * centre,
        volatility=size * math.sqrt(second * count / (count - 1)),
        skewness=skewness,
        excess_kurtosis=kurtosis,
        jarque_bera=jarque_bera,
        jarque_bera_p=math.exp(-0.5 * jarque_bera),
        semideviation=size * math.sqrt(np.sum(np.minimum(deviations, 0) ** 2) / (count - 1)),
        minimum=low,
        maximum=high,
    )


def simple_returns(prices: ArrayLike) -> Floats:
    """Pₜ/Pₜ₋₁ − 1, as fractions."""
    return _ratios(prices) - 1.0


def log_returns(prices: ArrayLike) -> Floats:
    """ln(Pₜ/Pₜ₋₁)."""
    return np.log(_ratios(prices))


def _ratios(prices: ArrayLike) -> Floats:
    sample = checked_sample(prices, "prices", at_least=2)
    if sample.min() <= 0:
        first = int(np.argmax(sample <= 0))
        raise FitError(f"prices[{first}] is {sample[first]}; a return needs prices above zero")
    return sample[1:] / sample[:-1]
