"""Scoring functions, whose expectation is least at the true forecast. Lower is better."""

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arguments import check_confidence, checked_forecasts, checked_sample
from riskcore.arrays import Floats


def quantile_loss(losses: ArrayLike, var: ArrayLike, confidence: float) -> float:
    """The mean of c(loss − VaR) at breaches and p(VaR − loss) elsewhere. Lower is better."""
    check_confidence(confidence)
    sample = checked_sample(losses, "losses", at_least=1)
    limits = checked_forecasts(var, "var", len(sample))
    return float(np.mean(quantile_scores(sample, limits, confidence)))


def fz0_loss(
    losses: ArrayLike, var: ArrayLike, confidence: float, *, cvar: ArrayLike
) -> float | None:
    """Fissler and Ziegel's loss for VaR and CVaR together. Lower is better.

    It is the mean of (VaR + max(loss − VaR, 0) / p) / CVaR + ln CVaR − 1, and None unless every
    CVaR is positive. A change of units adds a constant, so differences have no unit.
    """
    check_confidence(confidence)
    sample = checked_sample(losses, "losses", at_least=1)
    limits = checked_forecasts(var, "var", len(sample))
    means = checked_forecasts(cvar, "cvar", len(sample))
    if (means <= 0).any():
        return None
    return float(np.mean(fz0_scores(sample, limits, means, confidence)))


def quantile_scores(losses: Floats, var: Floats, confidence: float) -> Floats:
    excess = losses - var
    return (confidence - (excess <= 0)) * excess


def fz0_scores(losses: Floats, var: Floats, cvar: Floats, confidence: float) -> Floats:
    beyond = np.maximum(losses - var, 0.0) / (1.0 - confidence)
    scores: Floats = (var + beyond) / cvar + np.log(cvar) - 1.0
    return scores
