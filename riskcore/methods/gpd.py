"""Peaks over a threshold on the historical losses, by maximum likelihood."""

from riskcore.arrays import Floats
from riskcore.methods.base.method import Figures, Scenarios
from riskcore.methods.base.rows import Fitted, fit_each
from riskcore.model import ModelSettings
from riskcore.tails.gpd import fit_gpd


def figures(scenarios: Scenarios, confidences: Floats, settings: ModelSettings) -> Figures:
    def fit(losses: Floats) -> Fitted:
        tail = fit_gpd(losses, settings.tail_fraction)
        in_body = tail.observations * (1 - confidences) > tail.exceedances + 1e-9
        # At its bound, the tail ends at the worst loss seen.
        return Fitted(tail, tail.xi, doubtful=in_body | (tail.xi <= -1))

    return fit_each(scenarios.historical_rows, confidences, fit)
