"""Tests of whether breaches come as often, and as independently, as a VaR promises."""

from riskcore.validation.basel import Zone, traffic_light
from riskcore.validation.coverage import (
    LikelihoodRatio,
    christoffersen,
    conditional_coverage,
    kupiec,
)

__all__ = [
    "LikelihoodRatio",
    "Zone",
    "christoffersen",
    "conditional_coverage",
    "kupiec",
    "traffic_light",
]
