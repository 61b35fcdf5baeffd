"""A Student t fitted to the historical losses by maximum likelihood."""

from riskcore.arrays import Floats
from riskcore.methods.base.method import Figures, Scenarios
from riskcore.methods.base.rows import Fitted, fit_each
from riskcore.model import ModelSettings
from riskcore.tails.student_t import fit_student_t


def figures(scenarios: Scenarios, confidences: Floats, settings: ModelSettings) -> Figures:
    return fit_each(scenarios.historical_rows, confidences, _fit)


def _fit(losses: Floats) -> Fitted:
    fit = fit_student_t(losses)
    return Fitted(fit, 1 / fit.nu, doubtful=fit.nu <= 2)
