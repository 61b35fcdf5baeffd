"""GARCH-filtered scenarios, with a generalized Pareto tail averaged over its shape."""

from riskcore.arrays import Floats
from riskcore.methods.method import Figures, Scenarios
from riskcore.model import ModelSettings
from riskcore.tails.mixture import mixture_rows


def figures(scenarios: Scenarios, confidences: Floats, settings: ModelSettings) -> Figures:
    return Figures(
        *mixture_rows(scenarios.filtered, scenarios.counts, confidences, settings.tail_fraction)
    )
