"""A generalized extreme value distribution for the worst historical loss of each block."""

from riskcore.arrays import Floats
from riskcore.methods.base.method import Figures, Scenarios
from riskcore.methods.base.rows import Fitted, fit_each
from riskcore.model import ModelSettings
from riskcore.tails.gev import fit_gev

_FEWEST_SOUND_BLOCKS = 30


def figures(scenarios: Scenarios, confidences: Floats, settings: ModelSettings) -> Figures:
    def fit(losses: Floats) -> Fitted:
        maxima = fit_gev(losses, settings.gev_block)
        few = len(losses) // settings.gev_block < _FEWEST_SOUND_BLOCKS
        return Fitted(maxima, maxima.xi, doubtful=few or maxima.xi <= -1)

    return fit_each(scenarios.historical_rows, confidences, fit)
