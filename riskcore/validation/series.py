"""Every test at once, on arrays of losses and the forecasts that were made for them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arguments import checked_forecasts, checked_sample
from riskcore.errors import FitError
from riskcore.validation.basel import Zone, traffic_light
from riskcore.validation.coverage import (
    LikelihoodRatio,
    breach_after_breach,
    christoffersen,
    conditional_coverage,
    kupiec,
)
from riskcore.validation.dynamic import DynamicQuantile, dynamic_quantile
from riskcore.validation.losses import fz0_loss, quantile_loss
from riskcore.validation.shortfall import ShortfallTest, shortfall_test


@dataclass(frozen=True, slots=True)
class Validation:
    observations: int
    breaches: int
    kupiec: LikelihoodRatio
    christoffersen: LikelihoodRatio
    conditional_coverage: LikelihoodRatio
    zone: Zone
    quantile_loss: float
    shortfall: ShortfallTest | None  # None without a CVaR
    dynamic_quantile: DynamicQuantile | None = None  # None with too few breaches
    breach_after_breach: float | None = None  # None if no period follows a breach
    fz0_loss: float | None = None  # None without a positive CVaR


def validate(
    losses: ArrayLike, var: ArrayLike, confidence: float, *, cvar: ArrayLike | None = None
) -> Validation:
    """Judge losses, oldest first, against a forecast for each or one for all.

    A breach is a loss strictly beyond its VaR.
    """
    sample = checked_sample(losses, "losses", at_least=1)
    limits = checked_forecasts(var, "var", len(sample))
    breached = sample > limits
    count, breaches = len(sample), int(breached.sum())
    transitions = np.bincount(2 * breached[:-1] + breached[1:], minlength=4).reshape(2, 2)
    shortfall = None
    if cvar is not None:
        means = checked_forecasts(cvar, "cvar", count)
        unusable = (means < limits) | (breached & (means <= 0))
        if unusable.any():
            at = int(unusable.argmax())
            raise FitError(
                f"cvar[{at}] is {means[at]} and var[{at}] is {limits[at]}; "
                "CVaR is a positive loss, no less than VaR"
            )
        ratios = np.maximum(sample[breached] / means[breached], 0.0)
        shortfall = shortfall_test(float(ratios.sum()), count, confidence)
    return Validation(
        count,
        breaches,
        kupiec(count, breaches, confidence),
        christoffersen(transitions),
        conditional_coverage(count, breaches, transitions, confidence),
        traffic_light(count, breaches, confidence),
        quantile_loss(sample, limits, confidence),
        shortfall,
        dynamic_quantile(sample, limits, confidence),
        breach_after_breach(transitions),
        None if cvar is None else fz0_loss(sample, limits, confidence, cvar=cvar),
    )
