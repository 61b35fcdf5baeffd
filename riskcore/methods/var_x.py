"""A Student t with the historical deviation, and degrees of freedom from the tail index."""

from riskcore.arrays import Floats
from riskcore.methods.base.method import Figures, Scenarios
from riskcore.methods.base.rows import Fitted, fit_each
from riskcore.model import ModelSettings
from riskcore.tails.student_t import fit_var_x

# Towards 2, √((ν − 2)/ν) takes every quantile to zero: a heavier tail gives a lower VaR.
_FEWEST_SOUND_DEGREES = 2.5


def figures(scenarios: Scenarios, confidences: Floats, settings: ModelSettings) -> Figures:
    return fit_each(scenarios.historical_rows, confidences, _fit)


def _fit(losses: Floats) -> Fitted:
    fit = fit_var_x(losses)
    return Fitted(fit, 1 / fit.nu, doubtful=fit.nu < _FEWEST_SOUND_DEGREES)
