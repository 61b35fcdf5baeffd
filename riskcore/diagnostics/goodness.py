"""Tests of a generalized extreme value fit."""

import math

import numpy as np

from riskcore.diagnostics.results import Significance
from riskcore.tails.gev import GevFit, fit_gev


def gumbel_test(fit: GevFit) -> Significance:
    """The likelihood ratio against ξ = 0, as χ²(1). A small p-value rejects the Gumbel."""
    gumbel = fit_gev(fit.maxima, block=1, gumbel=True)
    statistic = max(2.0 * (fit.log_likelihood - gumbel.log_likelihood), 0.0)
    return Significance(statistic, math.erfc(math.sqrt(statistic / 2)))


def sherman_test(fit: GevFit) -> Significance:
    """½Σ|H(xᵢ₊₁) − H(xᵢ) − 1/(m + 1)| over the m maxima. A small p-value rejects the fit.

    It is near normal, with mean (m/(m + 1))^(m + 1) and variance (2e − 5)/(e²m).
    """
    m = len(fit.maxima)
    spacings = np.diff(fit.distribution(np.sort(fit.maxima)), prepend=0.0, append=1.0)
    statistic = 0.5 * float(np.abs(spacings - 1 / (m + 1)).sum())
    mean, variance = (m / (m + 1)) ** (m + 1), (2 * math.e - 5) / (math.e**2 * m)
    return Significance(statistic, 0.5 * math.erfc((statistic - mean) / math.sqrt(2 * variance)))
