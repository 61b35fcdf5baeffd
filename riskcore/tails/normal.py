"""A normal loss: VaR = σz and CVaR = σφ(z)/p, above its mean."""

from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arguments import check_confidence, checked_sample
from riskcore.arrays import Floats


def normal_risk(losses: ArrayLike, confidence: float, *, mean: bool = False) -> tuple[float, float]:
    """VaR and CVaR from the sample's deviation, about zero or about the sample's `mean`."""
    check_confidence(confidence)
    sample = checked_sample(losses, "losses", at_least=2)
    var, cvar = normal_rows(sample.std(ddof=1, keepdims=True), np.array([confidence]))
    centre = float(sample.mean()) if mean else 0.0
    return centre + var.item(), centre + cvar.item()


def normal_rows(volatilities: Floats, confidences: Floats) -> tuple[Floats, Floats]:
    """VaR and CVaR as [row, confidence]."""
    var, cvar = _unit_figures(*confidences.tolist())
    column = volatilities[:, None]
    return column * var, column * cvar


@lru_cache(maxsize=64)
def _unit_figures(*confidences: float) -> tuple[Floats, Floats]:
    normal = NormalDist()
    var = [normal.inv_cdf(confidence) for confidence in confidences]
    cvar = [normal.pdf(z) / (1.0 - c) for z, c in zip(var, confidences, strict=True)]
    return np.array(var), np.array(cvar)
