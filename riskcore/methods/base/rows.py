"""Ways from rows of losses to figures, which several methods share."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np

from riskcore.arguments import checked_sample
from riskcore.arrays import Flags, Floats, Ints
from riskcore.errors import FitError
from riskcore.methods.base.method import Figures
from riskcore.tails.empirical import historical_rows


class Distribution(Protocol):
    def var(self, confidence: float) -> float: ...

    def cvar(self, confidence: float) -> float: ...


class Fitted(NamedTuple):
    distribution: Distribution
    shape: float
    doubtful: bool | Flags  # at all the confidences, or at each


def fit_each(
    rows: Iterable[Floats], confidences: Floats, fit: Callable[[Floats], Fitted]
) -> Figures:
    """A fit that fails leaves NaN for its book alone, and so does an infinite CVaR."""
    samples, levels = list(rows), confidences.tolist()
    var, cvar = np.full((2, len(samples), len(levels)), np.nan)
    shapes, doubtful = np.full(len(samples), np.nan), np.zeros(var.shape, np.bool_)
    failures = {}
    for row, losses in enumerate(samples):
        try:
            if not checked_sample(losses, "losses", at_least=2).any():
                var[row] = cvar[row] = 0.0
                continue
            distribution, shapes[row], doubtful[row] = fit(losses)
            var[row] = [distribution.var(level) for level in levels]
            cvar[row] = [distribution.cvar(level) for level in levels]
        except (FitError, OverflowError) as error:
            var[row], failures[row] = np.nan, str(error)
    var[np.isinf(var)] = cvar[np.isinf(cvar)] = np.nan
    return Figures(var, cvar, shapes, doubtful | np.isnan(cvar), failures)


def empirical(rows: Floats, counts: Ints, confidences: Floats) -> Figures:
    """A level is doubtful if less than one of the losses is expected beyond it."""
    unreached = counts[:, None] * (1 - confidences) < 1 - 1e-9
    return Figures(*historical_rows(rows, counts, confidences), doubtful=unreached)
