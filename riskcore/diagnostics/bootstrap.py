"""Efron's bias-corrected and accelerated (BCa) intervals for a generalized Pareto tail."""

import math
from collections.abc import Iterable
from statistics import NormalDist

import numpy as np

from riskcore.arrays import Floats
from riskcore.diagnostics.quantities import fitted_value, values_at
from riskcore.diagnostics.results import Interval, Points, Quantity
from riskcore.errors import FitError
from riskcore.tails.gpd import GpdTail, fit_excesses

_MIN_RESAMPLES = 200
_JACKKNIFE_FITS = 150


class TailBootstrap:
    """Seeded refits of the excesses, drawn with replacement. The threshold and count are held."""

    def __init__(self, tail: GpdTail, resamples: int = 1000, seed: int = 0) -> None:
        if resamples < _MIN_RESAMPLES:
            raise ValueError(f"resamples is {resamples}; write {_MIN_RESAMPLES} or more")
        self._tail = tail
        self._excesses = excesses = tail.excesses
        k, generator = len(excesses), np.random.default_rng(seed)
        self._refits = _refit(
            np.repeat(excesses, np.bincount(generator.integers(k, size=k), minlength=k))
            for _ in range(resamples)
        )
        # An excess's influence is smooth in its size, so a long tail's jackknife interpolates.
        ranks = np.arange(k) if k <= _JACKKNIFE_FITS else np.geomspace(1, k, _JACKKNIFE_FITS) - 1
        self._left_out = np.unique(ranks.round().astype(np.int64))[::-1]
        self._jackknife = _refit(np.delete(excesses, rank) for rank in self._left_out)

    def interval(
        self, quantity: Quantity, confidence: float = 0.99, coverage: float = 0.95
    ) -> Interval:
        """`confidence` is that of the VaR or CVaR, and `coverage` that of the interval."""
        if not 0 < coverage < 1:
            raise ValueError(f"coverage is {coverage}; write a fraction, such as 0.95")
        values = values_at(self._tail, quantity, confidence, *self._refits)
        acceleration = self._acceleration(quantity, confidence)
        below = float(np.mean(values < fitted_value(self._tail, quantity, confidence)))
        if not 0.025 < below < 0.975:
            raise FitError("nearly every resample falls on one side of the estimate")
        normal = NormalDist()
        bias, reach = normal.inv_cdf(below), normal.inv_cdf((1 + coverage) / 2)
        levels = [
            normal.cdf(bias + z / max(1.0 - acceleration * z, 1e-9))
            for z in (bias - reach, bias + reach)
        ]
        return Interval(*np.quantile(values, levels, method="inverted_cdf").tolist())

    def cloud(self, confidence: float = 0.99) -> Points:
        """ξ and VaR of every refit."""
        return Points(self._refits[0], values_at(self._tail, "var", confidence, *self._refits))

    def _acceleration(self, quantity: Quantity, confidence: float) -> float:
        values = values_at(self._tail, quantity, confidence, *self._jackknife)
        if not np.isfinite(values).all():
            raise FitError("CVaR is infinite with one loss left out, as the shape reaches 1")
        values = np.interp(self._excesses, self._excesses[self._left_out], values)
        influences = values.mean() - values
        size = math.sqrt(influences @ influences)
        return float(np.sum((influences / size) ** 3)) / 6 if size else 0.0


def _refit(samples: Iterable[Floats]) -> tuple[Floats, Floats]:
    shapes, scales = np.array([fit_excesses(sample) for sample in samples]).T
    if np.isnan(shapes).any():
        raise FitError("no convergence on some resamples: the likelihood rises with the shape")
    return shapes, scales
