"""The study of one series, from its closes."""

import math
from itertools import product
from typing import get_args

from monitor.study.attempts import Attempts
from monitor.study.conclusion import conclude
from monitor.study.results import GarchStudy, History, MethodFigure, Side, Study
from monitor.study.series import Series
from monitor.study.sides import study_side, with_errors
from riskcore.arrays import Floats
from riskcore.description import describe, simple_returns
from riskcore.errors import FitError
from riskcore.methods import METHODS
from riskcore.methods.series import risk
from riskcore.model import ModelSettings
from riskcore.settings import EngineSettings
from riskcore.times import format_duration, format_instant
from riskcore.volatility.garch import fit_garch

_LEVELS = EngineSettings(books={}).confidence


def study_series(series: Series, confidence: float, model: ModelSettings, charts: bool) -> Study:
    """With `charts`, the study also holds what a report draws."""
    attempt, bar = Attempts(), format_duration(series.bar)
    returns = attempt("returns", simple_returns, series.closes)
    if returns is None:
        returns = series.closes[:0]
    sides = [study_side(side, returns, confidence, model, charts) for side in get_args(Side)]
    cases = product(get_args(Side), METHODS, sorted({*_LEVELS, confidence}))
    figures = [_figure(returns, side, method, level, model) for side, method, level in cases]
    return Study(
        symbol=series.symbol,
        prices=series.read,
        first=format_instant(series.first),
        last=format_instant(series.last),
        last_price=series.last_price,
        bar=bar,
        returns=len(returns),
        confidence=confidence,
        tail_fraction=model.tail_fraction,
        description=attempt("description", describe, returns),
        garch=attempt("garch", _garch, returns),
        sides=sides,
        risk=figures,
        conclusion=conclude(figures, sides, confidence, bar),
        missing=attempt.missing,
        history=History(series.times, series.closes, returns) if charts and len(returns) else None,
    )


def _garch(returns: Floats) -> GarchStudy:
    fit, attempt = fit_garch(returns, mean="constant"), Attempts()
    errors = attempt("standard_errors", fit.standard_errors)
    return GarchStudy(
        with_errors(fit, ("mu", "omega", "alpha", "beta"), errors),
        fit.log_likelihood,
        fit.persistence,
        math.sqrt(fit.next_variance),
        attempt.missing,
    )


def _figure(
    returns: Floats, side: Side, method: str, confidence: float, model: ModelSettings
) -> MethodFigure:
    try:
        found = risk(returns, method, confidence, side=side, model=model)
    except FitError as error:
        reason = str(error).removeprefix(f"{method} has no figure: ")
        return MethodFigure(side, method, confidence, None, None, note=reason)
    note = None
    if math.isinf(found.cvar):
        note = "the fitted tail has no mean, so CVaR is infinite"
    elif found.cvar == found.var:
        note = "no loss is beyond VaR, so CVaR equals it"
    elif found.doubtful:
        note = "outside the range where the method holds"
    return MethodFigure(side, method, confidence, found.var, found.cvar, note is not None, note)
