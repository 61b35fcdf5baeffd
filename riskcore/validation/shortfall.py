"""Acerbi and Székely's Z2 = 1 − Σ(loss / CVaR at the breaches) / np, a test of CVaR.

Its p-value is that of independent normal losses with the right VaR and CVaR, for the sample's own
size. The sum is then compound binomial, and its distribution is tabulated once for each size.
"""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from riskcore.arrays import Floats
from riskcore.validation.basel import Zone

_AMBER, _RED = 0.05, 0.0001
_LATTICE = 0.004  # loss over CVaR is rounded to this, to be convolved
_MANY_BREACHES = 1000  # from here on the sum is normal, but for a little skewness
_NOISE = 1e-11  # smaller chances are lost in the Fourier transform's rounding
_POINTS = 512


@dataclass(frozen=True, slots=True)
class ShortfallTest:
    statistic: float  # 0 if the CVaR is right, and negative if it is too low
    zone: Zone
    p_value: float  # the chance of a statistic this low or lower


class _Table(NamedTuple):
    """The logarithm of the chance that the sum is beyond start + i × step."""

    start: float
    step: float
    log_chances: Sequence[float]


def shortfall_test(shortfall: float, observations: int, confidence: float) -> ShortfallTest:
    """`shortfall` is the sum of loss over CVaR at the breaches.

    The zone is amber below a p-value of 5%, and red below 0.01%. No breach is green.
    """
    _check(observations, confidence)
    if not shortfall >= 0 or (shortfall and not observations):
        raise ValueError(
            f"shortfall is {shortfall} in {observations} observations; "
            "give the sum of loss over CVaR at the breaches"
        )
    if shortfall == 0:
        return ShortfallTest(1.0 if observations else 0.0, "green", 1.0)
    start, step, logs = _table(observations, confidence)
    position = (shortfall - start) / step if shortfall > start else 0.0
    at = int(position) if position < len(logs) - 2 else len(logs) - 2
    chance = math.exp(logs[at] + (position - at) * (logs[at + 1] - logs[at]))
    return ShortfallTest(
        1.0 - shortfall / (observations * (1.0 - confidence)),
        "red" if chance < _RED else "amber" if chance < _AMBER else "green",
        chance,
    )


def shortfall_thresholds(observations: int, confidence: float) -> tuple[float, float]:
    """The Z2 below which the zone is amber, and red. It is 1 where any breach is that unlikely."""
    _check(observations, confidence)
    if not observations:
        raise ValueError("observations is 0; thresholds need 1 or more")
    start, step, logs = _table(observations, confidence)
    sums = start + step * np.arange(len(logs))
    limits = np.interp(-np.log([_AMBER, _RED]), -np.array(logs), sums, left=0.0)
    amber, red = (1.0 - limits / (observations * (1.0 - confidence))).tolist()
    return amber, red


def _check(observations: int, confidence: float) -> None:
    if not 0.5 <= confidence < 1:
        raise ValueError(f"confidence is {confidence}; write a fraction from 0.5, such as 0.975")
    if observations < 0:
        raise ValueError(f"observations is {observations}; it must be 0 or more")


@lru_cache(maxsize=4096)
def _table(observations: int, confidence: float) -> _Table:
    expected = observations * (1.0 - confidence)
    tabulate = _convolved if expected < _MANY_BREACHES else _nearly_normal
    start, step, chances = tabulate(observations, expected, _one_observation(confidence))
    stride = max(1, int(np.count_nonzero(chances > _NOISE)) // _POINTS)
    kept = chances[::stride]
    logs = np.log(np.clip(kept[: max(2, np.count_nonzero(kept > _NOISE))], 1e-300, 1.0))
    # Beyond the table the last slope goes on, so it must fall.
    logs[-1] = min(logs[-1], logs[-2] - 1e-6)
    return _Table(start, step * stride, array("d", np.minimum.accumulate(logs).tolist()))


@lru_cache(maxsize=64)
def _one_observation(confidence: float) -> Floats:
    """The chance that one observation adds each multiple of the lattice to the sum."""
    normal = NormalDist()
    var = normal.inv_cdf(confidence)
    cvar = normal.pdf(var) / (1.0 - confidence)
    edges = (np.arange(int((var + 8.0) / cvar / _LATTICE)) + 0.5) * _LATTICE * cvar
    chances: Floats = -np.diff(_normal_survival(np.maximum(edges, var)), prepend=1.0)
    return chances


def _convolved(observations: int, expected: float, one: Floats) -> tuple[float, float, Floats]:
    reach = (expected + 12.0 * math.sqrt(expected) + 12.0) / _LATTICE
    size = 1 << int(reach).bit_length()
    chances = np.fft.irfft(np.fft.rfft(one, size) ** observations, size)
    return 0.5 * _LATTICE, _LATTICE, np.cumsum(chances[:0:-1])[::-1]


def _nearly_normal(observations: int, expected: float, one: Floats) -> tuple[float, float, Floats]:
    values = _LATTICE * np.arange(len(one))
    second, third = (
        observations * float(np.sum(one * (values - np.sum(one * values)) ** power))
        for power in (2, 3)
    )
    scores, step = np.linspace(-7.0, 7.0, _POINTS, retstep=True)
    chances = _normal_survival(scores - third / second**1.5 * (scores**2 - 1.0) / 6.0)
    return expected - 7.0 * math.sqrt(second), float(step) * math.sqrt(second), chances


def _normal_survival(scores: Floats) -> Floats:
    return np.array([0.5 * math.erfc(score / math.sqrt(2.0)) for score in scores.tolist()])
