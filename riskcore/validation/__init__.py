"""Tests of VaR and CVaR forecasts against the losses that followed."""

from riskcore.validation.basel import Zone, traffic_light
from riskcore.validation.comparison import DieboldMariano, diebold_mariano
from riskcore.validation.coverage import (
    LikelihoodRatio,
    breach_after_breach,
    christoffersen,
    conditional_coverage,
    kupiec,
)
from riskcore.validation.dynamic import DynamicQuantile, dynamic_quantile
from riskcore.validation.losses import fz0_loss, quantile_loss
from riskcore.validation.series import Validation, validate
from riskcore.validation.shortfall import ShortfallTest, shortfall_test, shortfall_thresholds

__all__ = [
    "DieboldMariano",
    "DynamicQuantile",
    "LikelihoodRatio",
    "ShortfallTest",
    "Validation",
    "Zone",
    "breach_after_breach",
    "christoffersen",
    "conditional_coverage",
    "diebold_mariano",
    "dynamic_quantile",
    "fz0_loss",
    "kupiec",
    "quantile_loss",
    "shortfall_test",
    "shortfall_thresholds",
    "traffic_light",
    "validate",
]
