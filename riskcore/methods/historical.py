"""The empirical quantile of the losses that past returns would bring today."""

from riskcore.arrays import Floats
from riskcore.methods.base.method import Figures, Scenarios
from riskcore.methods.base.rows import empirical
from riskcore.model import ModelSettings


def figures(scenarios: Scenarios, confidences: Floats, settings: ModelSettings) -> Figures:
    return empirical(scenarios.historical, scenarios.counts, confidences)
