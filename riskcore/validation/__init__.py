"""Tests of whether breaches come as often, and as independently, as a VaR promises."""

from riskcore.validation.basel import Zone, traffic_light
from riskcore.validation.coverage import (
    LikelihoodRatio,
    christoffersen,
    conditional_coverage,
    kupiec,
)
from riskcore.validation.shortfall import ShortfallTest, shortfall_test

__all__ = [
    "LikelihoodRatio",
    "ShortfallTest",
    "Zone",
    "christoffersen",
    "conditional_coverage",
    "kupiec",
    "shortfall_test",
    "traffic_light",
]
