"""ξ, σ, VaR and CVaR of a generalized Pareto tail, as functions of its two parameters."""

import math

import numpy as np

from riskcore.arguments import check_confidence
from riskcore.arrays import Floats
from riskcore.diagnostics.results import Quantity
from riskcore.errors import FitError
from riskcore.tails.gpd import GpdTail, unit_excess


def values_at(
    tail: GpdTail, quantity: Quantity, confidence: float, shapes: Floats, scales: Floats
) -> Floats:
    """The quantity at each pair of ξ and σ, with the tail's threshold and count held."""
    if quantity == "xi":
        return shapes
    offset, slopes = linear_in_scale(tail, quantity, confidence, shapes)
    return offset + slopes * scales


def fitted_value(tail: GpdTail, quantity: Quantity, confidence: float) -> float:
    return values_at(tail, quantity, confidence, np.array([tail.xi]), np.array([tail.sigma])).item()


def linear_in_scale(
    tail: GpdTail, quantity: Quantity, confidence: float, shapes: Floats
) -> tuple[float, Floats]:
    """σ, VaR and CVaR are each a + bσ. This is a, and b at each shape."""
    if quantity == "sigma":
        return 0.0, np.ones(len(shapes))
    slopes = unit_excess(shapes, _depth(tail, confidence))
    if quantity == "cvar":
        with np.errstate(divide="ignore"):
            slopes = (slopes + 1.0) / np.maximum(1.0 - shapes, 0.0)
    return tail.threshold, slopes


def _depth(tail: GpdTail, confidence: float) -> float:
    check_confidence(confidence)
    depth = math.log(tail.exceedances / (tail.observations * (1.0 - confidence)))
    if depth < 1e-9:
        raise FitError(
            f"the {100 * confidence:g}% level is not inside the fitted tail, which holds "
            f"{tail.exceedances} of {tail.observations} losses"
        )
    return depth
