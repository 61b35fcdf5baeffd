"""A normal loss with zero mean: VaR = σz and CVaR = σφ(z)/p."""

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from riskcore.arrays import Floats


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
