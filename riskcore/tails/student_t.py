"""A Student t loss, with ν by maximum likelihood or from the tail index."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from riskcore.arguments import check_confidence, checked_sample
from riskcore.arrays import Floats
from riskcore.errors import FitError
from riskcore.kernel import kernel

MIN_LOSSES = 20
MOST_DEGREES = 1000.0  # as good as normal

_GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0


@dataclass(frozen=True, slots=True)
class StudentT:
    """The loss is location + scale × t(ν). Its deviation σ makes the scale σ√((ν − 2)/ν)."""

    nu: float
    location: float
    scale: float

    def var(self, confidence: float) -> float:
        return self.location + self.scale * self._quantile(confidence)

    def cvar(self, confidence: float) -> float:
        """location + scale × f(t)(ν + t²) / ((ν − 1)p). It is infinite when ν ≤ 1."""
        nu, t = self.nu, self._quantile(confidence)
        if nu <= 1:
            return math.inf
        peak = math.exp(math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2)) / math.sqrt(nu * math.pi)
        density = peak * math.pow(1 + t * t / nu, -(nu + 1) / 2)
        return self.location + self.scale * density * (nu + t * t) / ((nu - 1) * (1 - confidence))

    def _quantile(self, confidence: float) -> float:
        check_confidence(confidence)
        return float(stdtrit(self.nu, confidence))


def fit_student_t(losses: ArrayLike) -> StudentT:
    """Maximize the likelihood over the location, the scale, and ν from 1 to 1,000."""
    sample = checked_sample(losses, "losses", MIN_LOSSES)
    centre = float(np.median(sample))
    # With half of the losses on one value, the likelihood is highest at a scale of zero.
    if 2 * np.unique(sample, return_counts=True)[1].max() >= len(sample):
        raise FitError("half or more of the losses are equal, so no Student t fits them")
    unit = float(np.median(np.abs(sample - centre)))
    nu, location, scale = _maximize((sample - centre) / unit)
    return StudentT(nu, centre + unit * location, unit * scale)


def fit_var_x(losses: ArrayLike) -> StudentT:
    """VaR-x: the sample's mean and deviation, with ν = 1 / `tail_index`."""
    sample = checked_sample(losses, "losses", MIN_LOSSES)
    nu = 1 / max(tail_index(sample), 1 / MOST_DEGREES)
    if nu <= 2:
        raise FitError(f"the tail gives {nu:.3g} degrees of freedom; a variance needs more than 2")
    return StudentT(nu, float(sample.mean()), float(sample.std(ddof=1)) * math.sqrt((nu - 2) / nu))


def tail_index(losses: ArrayLike) -> float:
    """ξ by the small-sample Hill estimator of Huisman, Koedijk and Pownall.

    Hill's estimate from the worst k losses has a bias that grows with k. A line is fitted to the
    estimates, with weight k, over half of the losses above the mean. ξ is its value at k = 0.
    """
    sample = checked_sample(losses, "losses", MIN_LOSSES)
    excesses = sample - sample.mean()
    logs = np.log(np.sort(excesses[excesses > 0])[::-1])
    if len(logs) < MIN_LOSSES // 2:
        raise FitError(
            f"too few losses above the mean: {len(logs)}, where {MIN_LOSSES // 2} are needed"
        )
    ranks = np.arange(1, len(logs) // 2 + 1)
    hill = np.cumsum(logs[: len(ranks)]) / ranks - logs[ranks]
    weights = ranks / ranks.sum()
    middle = np.sum(weights * ranks)
    slope = np.sum(weights * (ranks - middle) * hill) / np.sum(weights * (ranks - middle) ** 2)
    return float(np.sum(weights * hill) - slope * middle)


@kernel
def _profile(sample: Floats, shape: float, fit: Floats) -> float:
    """The log-likelihood per loss at ν = 1/shape. EM moves `fit`, a location and squared scale."""
    nu, location, square = 1.0 / shape, fit[0], fit[1]
    for _ in range(500):
        weights = first = second = 0.0
        for loss in sample:
            error = loss - location
            weight = 1.0 / (nu * square + error * error)
            weights += weight
            first += weight * error
            second += weight * error * error
        step, before = first / weights, square
        location, square = location + step, second / weights - step * step
        if abs(square - before) < 1e-6 * square and step * step < 1e-12 * square:
            break
    fit[0], fit[1] = location, square
    logs, product = 0.0, 1.0
    for loss in sample:
        product *= 1.0 + (loss - location) ** 2 / (nu * square)
        if product > 1e100:
            logs, product = logs + math.log(product), 1.0
    peak = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(nu * square)
    return peak - (nu + 1) / 2 * (logs + math.log(product)) / len(sample)


@kernel
def _maximize(sample: Floats) -> tuple[float, float, float]:
    """ν, the location and the scale, by golden sections of 1/ν."""
    fit = np.array([0.0, 1.0])
    near, far, best = 1 / MOST_DEGREES, 1.0, 1.0 - _GOLDEN
    highest = _profile(sample, best, fit)
    while abs(far - near) > 1e-5:
        trial = best + (1.0 - _GOLDEN) * (far - best)
        likelihood = _profile(sample, trial, fit)
        if likelihood > highest:
            near, best, highest = best, trial, likelihood
        else:
            near, far = trial, near
    if max(near, far) == 1.0:  # the tail is as heavy as Cauchy's, or more so
        best = 1.0
    _profile(sample, best, fit)
    return 1.0 / best, fit[0], math.sqrt(fit[1])
