"""Curves for choosing a threshold. Above a good one, mean excess is straight and ξ is level."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arguments import checked_sample
from riskcore.arrays import Floats
from riskcore.diagnostics.results import Band
from riskcore.errors import FitError
from riskcore.tails.gpd import fit_excesses
from riskcore.tails.intervals import Z_95

_THRESHOLDS = 80


def mean_excess(losses: ArrayLike) -> Band:
    """The mean of loss − u over the losses above u, for u from the median up."""
    return _band(losses, 5, lambda y: (float(y.mean()), float(y.std(ddof=1)) / math.sqrt(len(y))))


def shape_by_threshold(losses: ArrayLike) -> Band:
    """The fitted ξ at each threshold, with the standard error (1 + ξ)/√k where ξ > −½."""

    def shape(excesses: Floats) -> tuple[float, float]:
        xi = fit_excesses(excesses)[0]
        return xi, (1 + xi) / math.sqrt(len(excesses)) if xi > -0.5 else math.nan

    return _band(losses, 20, shape)


def _band(
    losses: ArrayLike, fewest: int, estimate: Callable[[Floats], tuple[float, float]]
) -> Band:
    worst = -np.sort(-checked_sample(losses, "losses", 4 * fewest))
    ranks = np.geomspace(fewest, len(worst) // 2, _THRESHOLDS).round().astype(np.int64)
    rounding = 1e-12 * np.abs(worst).max()
    rows = []
    for threshold in np.unique(worst[ranks]):
        excesses = worst[worst > threshold + rounding] - threshold
        if len(excesses) >= fewest:
            rows.append((threshold, len(excesses), *estimate(excesses)))
    if not rows:
        raise FitError(f"too few exceedances: fewer than {fewest} losses are above the median")
    thresholds, counts, values, errors = np.array(rows).T
    return Band(thresholds, counts, values, values - Z_95 * errors, values + Z_95 * errors)
