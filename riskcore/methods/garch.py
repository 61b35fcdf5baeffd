"""A normal loss with the GARCH volatility."""

from riskcore.arrays import Floats
from riskcore.methods.method import Figures, Scenarios
from riskcore.model import ModelSettings
from riskcore.tails.normal import normal_rows


def figures(scenarios: Scenarios, confidences: Floats, settings: ModelSettings) -> Figures:
    return Figures(*normal_rows(scenarios.garch_volatility, confidences))
