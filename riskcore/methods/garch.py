"""A normal loss with the GARCH mean and volatility."""

from riskcore.arrays import Floats
from riskcore.methods.base.method import Figures, Scenarios
from riskcore.model import ModelSettings
from riskcore.tails.normal import normal_rows


def figures(scenarios: Scenarios, confidences: Floats, settings: ModelSettings) -> Figures:
    var, cvar = normal_rows(scenarios.garch_volatility, confidences)
    mean = scenarios.expected_loss[:, None]
    return Figures(mean + var, mean + cvar)
