"""Acerbi and Székely's Z2 = 1 − Σ(loss / CVaR at the breaches) / np, a test of CVaR."""

import math
from dataclasses import dataclass
from statistics import NormalDist

from riskcore.validation.basel import Zone


@dataclass(frozen=True, slots=True)
class ShortfallTest:
    statistic: float  # 0 if the CVaR is right, and negative if it is too low
    zone: Zone


def shortfall_test(shortfall: float, observations: int, confidence: float) -> ShortfallTest:
    """`shortfall` is the sum of loss over CVaR at the breaches."""
    expected = observations * (1 - confidence)
    statistic = 1 - shortfall / expected
    chance = NormalDist(0, math.sqrt((confidence + 0.1) / expected)).cdf(statistic)
    return ShortfallTest(
        statistic, "red" if chance < 1e-4 else "amber" if chance < 0.05 else "green"
    )
