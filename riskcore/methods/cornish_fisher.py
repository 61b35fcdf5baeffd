"""The normal quantile, corrected for the skewness and kurtosis of the historical losses."""

import math

from riskcore.arrays import Floats
from riskcore.methods.base.method import Figures, Scenarios
from riskcore.methods.base.rows import Fitted, fit_each
from riskcore.model import ModelSettings
from riskcore.tails.cornish_fisher import fit_cornish_fisher


def figures(scenarios: Scenarios, confidences: Floats, settings: ModelSettings) -> Figures:
    return fit_each(scenarios.historical_rows, confidences, _fit)


def _fit(losses: Floats) -> Fitted:
    fit = fit_cornish_fisher(losses)
    return Fitted(fit, math.nan, doubtful=not fit.monotone)
