"""Peaks over a threshold: a generalized Pareto tail, fitted by maximum likelihood."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arguments import check_confidence, checked_sample
from riskcore.arrays import Floats
from riskcore.errors import FitError
from riskcore.kernel import kernel
from riskcore.tails.empirical import body_risk
from riskcore.tails.ranking import check_fraction, count_exceedances, worst_losses

MIN_EXCEEDANCES = 5

# Values of ln(1 + θ·largest excess), closest where real tails fall.
_GRID = np.sinh(np.linspace(-4.0, 4.5, 24))
_GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0


@dataclass(frozen=True, slots=True, eq=False)
class GpdTail:
    """With k of n losses above u, P(loss > u + y) = (k/n)(1 + ξy/σ)^(−1/ξ).

    Levels below the threshold, where p = 1 − confidence exceeds k/n, come from the losses.
    """

    threshold: float
    xi: float
    sigma: float
    exceedances: int
    observations: int
    _losses: Floats = field(repr=False)

    @property
    def excesses(self) -> Floats:
        """How far each exceedance is above the threshold, largest first."""
        return (
            -np.sort(-self._losses[self._losses > self.threshold])[: self.exceedances]
            - self.threshold
        )

    @property
    def log_likelihood(self) -> float:
        return log_likelihoods(self.excesses, np.array([self.xi]), np.array([self.sigma])).item()

    def var(self, confidence: float) -> float:
        """u + (σ/ξ)((np/k)^−ξ − 1)."""
        return self._risk(confidence)[0]

    def cvar(self, confidence: float) -> float:
        """(VaR + σ − ξu) / (1 − ξ). It is infinite when ξ ≥ 1, as that tail has no mean."""
        return self._risk(confidence)[1]

    def _risk(self, confidence: float) -> tuple[float, float]:
        check_confidence(confidence)
        rank = self.observations * (1.0 - confidence)
        if rank > self.exceedances:
            worst = -np.sort(-self._losses)
            return body_risk(worst, self.exceedances, self._mean_beyond(0.0), rank)
        depth = math.log(self.exceedances / rank)
        excess = self.sigma * (math.expm1(self.xi * depth) / self.xi if self.xi else depth)
        return self.threshold + excess, self._mean_beyond(excess)

    def _mean_beyond(self, excess: float) -> float:
        if self.xi >= 1:
            return math.inf
        return self.threshold + excess + (self.sigma + self.xi * excess) / (1.0 - self.xi)


def fit_gpd(losses: ArrayLike, fraction: float = 0.1) -> GpdTail:
    """Fit the worst k = ⌊fraction × n⌋ losses, over the (k + 1)-th largest as the threshold.

    Losses tied with the threshold are not exceedances. ξ is held to −1 or more, since the
    likelihood is unbounded below that.
    """
    check_fraction(fraction)
    sample = checked_sample(losses, "losses", MIN_EXCEEDANCES + 1)
    counts = np.array([len(sample)])
    worst = worst_losses(sample[None, :], counts, fraction)
    exceedances = count_exceedances(worst, counts, fraction).item()
    threshold = worst.item(exceedances)
    if exceedances < MIN_EXCEEDANCES:
        raise FitError(
            f"too few exceedances: {exceedances} of {len(sample)} losses are above the threshold "
            f"{threshold:g}, where {MIN_EXCEEDANCES} or more are needed"
        )
    xi, sigma = fit_excesses(worst[0, :exceedances] - threshold)
    if math.isnan(xi):
        raise FitError("no convergence: the likelihood keeps rising with the shape")
    return GpdTail(threshold, xi, sigma, exceedances, len(sample), sample.copy())


def unit_excess(shapes: Floats, depths: Floats | float) -> Floats:
    """(e^ξd − 1)/ξ: the excess that a share e^−d of a tail of scale 1 is beyond."""
    nonzero = np.where(shapes == 0, 1e-100, shapes)
    return np.expm1(nonzero * depths) / nonzero


@kernel
def log_likelihoods(excesses: Floats, shapes: Floats, scales: Floats) -> Floats:
    """Of excesses in falling order, at each pair of ξ and σ. It is −∞ outside the support."""
    heights = np.empty(len(shapes))
    for j in range(len(shapes)):
        xi, sigma = shapes[j], scales[j]
        theta = xi / sigma * excesses[0]
        if not (0 < sigma < math.inf and xi >= -1 and (theta > -1 or theta == xi == -1)):
            heights[j] = -math.inf
            continue
        heights[j] = -len(excesses) * math.log(sigma)
        if xi > -1:
            heights[j] -= (1.0 + xi) * _reduced_sum(excesses, xi / sigma) / sigma
    return heights


@kernel
def _reduced_sum(excesses: Floats, theta: float) -> float:
    """Σ ln(1 + θy)/θ, over excesses in falling order."""
    total = 0.0
    if abs(theta * excesses[0]) < 1e-3:
        # The series, as the product below would lose its digits.
        for y in excesses:
            x = theta * y
            total += y * (1.0 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5))))
        return total
    product = 1.0
    for y in excesses:
        product *= 1.0 + theta * y
        if not 1e-250 < product < 1e250:
            total += math.log(product)
            product = 1.0
    return (total + math.log(product)) / theta


@kernel
def _profile(excesses: Floats, position: float) -> tuple[float, float, float]:
    """The log-likelihood per excess, ξ and σ, all at their best for θ = ξ/σ = e^position − 1.

    The largest excess is 1. For a given θ the best ξ is the mean of ln(1 + θy).
    """
    theta = math.expm1(position)
    sigma = _reduced_sum(excesses, theta) / len(excesses)
    xi = theta * sigma
    if xi < -1:
        xi, sigma = -1.0, -1.0 / theta
    return -math.log(sigma) - xi - 1.0, xi, sigma


@kernel
def fit_excesses(excesses: Floats) -> tuple[float, float]:
    """ξ and σ for excesses in falling order: a grid finds the peak; golden sections refine it."""
    scaled = np.empty(len(excesses))
    for i in range(len(excesses)):
        scaled[i] = excesses[i] / excesses[0]
    # The profile also rises towards the uniform tail, ξ = −1, so only a peak inside counts here.
    peak, best = 0, -math.inf
    before, here = _profile(scaled, _GRID[0])[0], _profile(scaled, _GRID[1])[0]
    for i in range(1, len(_GRID) - 1):
        after = _profile(scaled, _GRID[i + 1])[0]
        if here >= max(before, after, best):
            peak, best = i, here
        before, here = here, after
    if here > max(best, 0.0):
        return math.nan, math.nan
    if peak == 0:
        return -1.0, excesses[0]
    low, high = _GRID[peak - 1], _GRID[peak + 1]
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left, at_right = _profile(scaled, left)[0], _profile(scaled, right)[0]
    while high - low > 1e-6:
        if at_left > at_right:
            high, right, at_right = right, left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = _profile(scaled, left)[0]
        else:
            low, left, at_left = left, right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = _profile(scaled, right)[0]
    best, xi, sigma = _profile(scaled, 0.5 * (low + high))
    # The uniform tail's log-likelihood is 0.
    return (xi, sigma * excesses[0]) if best > 0 else (-1.0, excesses[0])
