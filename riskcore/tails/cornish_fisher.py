"""Quantiles of a loss from its first four moments.

In standard units the quantile is the cubic z + (z²−1)S/6 + (z³−3z)K/24 − (2z³−5z)S²/36, where z is
the normal quantile, S the skewness and K the excess kurtosis. A cubic that does not rise everywhere
is no quantile function. The figures are then those of its distribution under a normal z, which
sorts the cubic into one, and is the same thing wherever it does rise.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arguments import check_confidence, checked_sample
from riskcore.arrays import Floats
from riskcore.tails.normal import normal_rows

_GRID = np.linspace(-8, 8, 4001)
_MASSES = np.exp(-0.5 * _GRID**2) / np.exp(-0.5 * _GRID**2).sum()


@dataclass(frozen=True, slots=True)
class CornishFisher:
    """A loss with these moments."""

    mean: float
    deviation: float
    skewness: float
    excess_kurtosis: float

    @classmethod
    def from_cumulants(
        cls, first: float, second: float, third: float, fourth: float
    ) -> "CornishFisher":
        if second**2 == 0:
            return cls(first, 0.0, 0.0, 0.0)
        return cls(first, second**0.5, third / second**1.5, fourth / second**2)

    @property
    def monotone(self) -> bool:
        """False outside the expansion's valid range, where the figures are rougher."""
        _, linear, square, cube = self._coefficients
        return linear > 0 and square**2 <= 3 * linear * cube

    def figures(self, confidences: Floats) -> tuple[Floats, Floats]:
        """VaR and CVaR at each confidence. CVaR is the mean of the quantiles beyond VaR."""
        var, cvar = self._integrated(confidences) if self.monotone else self._sorted(confidences)
        return self.mean + self.deviation * var, self.mean + self.deviation * np.maximum(var, cvar)

    def var(self, confidence: float) -> float:
        return self._at(confidence)[0]

    def cvar(self, confidence: float) -> float:
        return self._at(confidence)[1]

    def _at(self, confidence: float) -> tuple[float, float]:
        check_confidence(confidence)
        var, cvar = self.figures(np.array([confidence]))
        return var.item(), cvar.item()

    @property
    def _coefficients(self) -> tuple[float, float, float, float]:
        skew, kurtosis = self.skewness / 6, self.excess_kurtosis / 24
        return -skew, 1 - 3 * kurtosis + 5 * skew**2, skew, kurtosis - 2 * skew**2

    def _cubic(self, z: Floats) -> Floats:
        constant, linear, square, cube = self._coefficients
        return constant + z * (linear + z * (square + z * cube))

    def _integrated(self, confidences: Floats) -> tuple[Floats, Floats]:
        (z,), (beyond,) = normal_rows(np.ones(1), confidences)
        _, linear, square, cube = self._coefficients
        return self._cubic(z), beyond * (linear + square * z + cube * (z**2 + 2))

    def _sorted(self, confidences: Floats) -> tuple[Floats, Floats]:
        (losses, middles, reached, summed), tails = _ranked(self), 1 - confidences
        return np.interp(tails, middles, losses), np.interp(tails, reached, summed) / tails


def fit_cornish_fisher(losses: ArrayLike) -> CornishFisher:
    """The expansion with the sample's mean, deviation, skewness and excess kurtosis."""
    sample = checked_sample(losses, "losses", at_least=4)
    mean, spread = float(sample.mean()), float(sample.std())
    if spread == 0:
        return CornishFisher(mean, 0.0, 0.0, 0.0)
    standard = (sample - mean) / spread
    squares = standard * standard
    skewness, kurtosis = float(np.mean(squares * standard)), float(np.mean(squares * squares))
    return CornishFisher(mean, float(sample.std(ddof=1)), skewness, kurtosis - 3)


@lru_cache(maxsize=1)
def _ranked(loss: CornishFisher) -> tuple[Floats, Floats, Floats, Floats]:
    """The cubic's values, worst first, the mass to each one's middle and edge, and their sum."""
    losses = loss._cubic(_GRID)
    order = np.argsort(-losses, kind="stable")
    losses, masses = losses[order], _MASSES[order]
    reached, summed = np.cumsum(masses), np.cumsum(masses * losses)
    return losses, reached - masses / 2, np.append(0, reached), np.append(0, summed)
