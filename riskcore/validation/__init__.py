"""Tests of VaR and CVaR forecasts against the losses that followed."""

from riskcore.validation.basel import Zone, traffic_light
from riskcore.validation.coverage import (
    LikelihoodRatio,
    christoffersen,
    conditional_coverage,
    kupiec,
)
from riskcore.validation.series import Validation, quantile_loss, validate
from riskcore.validation.shortfall import ShortfallTest, shortfall_test, shortfall_thresholds

__all__ = [
    "LikelihoodRatio",
    "ShortfallTest",
    "Validation",
    "Zone",
    "christoffersen",
    "conditional_coverage",
    "kupiec",
    "quantile_loss",
    "shortfall_test",
    "shortfall_thresholds",
    "traffic_light",
    "validate",
]
