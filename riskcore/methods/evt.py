"""GARCH-filtered scenarios, with a generalized Pareto tail averaged over its shape."""

from riskcore.arrays import Floats
from riskcore.methods.base.method import Figures, Scenarios
from riskcore.methods.base.paths import filtered_losses
from riskcore.model import ModelSettings
from riskcore.tails.mixture import mixture_rows


def figures(scenarios: Scenarios, confidences: Floats, settings: ModelSettings) -> Figures:
    losses, counts = filtered_losses(scenarios, settings.seed)
    return Figures(*mixture_rows(losses, counts, confidences, settings.tail_fraction))
