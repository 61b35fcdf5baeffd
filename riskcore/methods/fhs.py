"""Filtered historical simulation: the empirical quantile of the GARCH-filtered scenarios."""

from riskcore.arrays import Floats
from riskcore.methods.base.method import Figures, Scenarios
from riskcore.methods.base.paths import filtered_losses
from riskcore.methods.base.rows import empirical
from riskcore.model import ModelSettings


def figures(scenarios: Scenarios, confidences: Floats, settings: ModelSettings) -> Figures:
    return empirical(*filtered_losses(scenarios, settings.seed), confidences)
