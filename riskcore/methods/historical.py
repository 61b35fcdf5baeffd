"""The empirical quantile of the losses that past returns would bring today."""

from riskcore.arrays import Floats
from riskcore.methods.method import Figures, Scenarios
from riskcore.model import ModelSettings
from riskcore.tails.empirical import historical_rows


def figures(scenarios: Scenarios, confidences: Floats, settings: ModelSettings) -> Figures:
    return Figures(*historical_rows(scenarios.historical, scenarios.counts, confidences))
