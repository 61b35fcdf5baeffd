"""RiskMetrics: a normal loss with the EWMA volatility."""

from riskcore.arrays import Floats
from riskcore.methods.base.method import Figures, Scenarios
from riskcore.model import ModelSettings
from riskcore.tails.normal import normal_rows


def figures(scenarios: Scenarios, confidences: Floats, settings: ModelSettings) -> Figures:
    return Figures(*normal_rows(scenarios.ewma_volatility, confidences))
