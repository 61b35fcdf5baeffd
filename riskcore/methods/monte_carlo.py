"""Simulated prices with the GARCH mean and covariance, under which the book is fully revalued."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from riskcore.arrays import Floats
from riskcore.books.revaluation import Factors
from riskcore.errors import FitError
from riskcore.methods.base.method import Figures, Scenarios
from riskcore.methods.delta_gamma import sensitivities
from riskcore.model import ModelSettings
from riskcore.tails.empirical import historical_rows
from riskcore.tails.simulation import simulated_returns
from riskcore.tails.student_t import fit_student_t

_FEWEST_DEGREES = 3.0  # nearer 2, a t of a given variance has ever lower quantiles
_LINEAR = 1e6
_FEWEST_BEYOND = 10


def figures(scenarios: Scenarios, confidences: Floats, settings: ModelSettings) -> Figures:
    var, cvar = np.empty((2, len(scenarios.counts), len(confidences)))
    for row, losses in enumerate(scenarios.simulated(lambda factors: _shocks(factors, settings))):
        var[row], cvar[row] = historical_rows(losses[None, :], np.array([len(losses)]), confidences)
    sparse = settings.simulations * (1 - confidences) < _FEWEST_BEYOND - 1e-9
    return Figures(var, cvar, doubtful=np.tile(sparse, (len(var), 1)))


def _shocks(factors: Factors, settings: ModelSettings) -> Iterator[Floats]:
    past, (_, delta, _) = factors.unit_shocks, sensitivities(factors)
    # Price differences are simulated so small that a log-normal one is normal, and scaled back.
    sizes = np.where(factors.additive, _LINEAR * factors.volatilities + 1e-300, 1.0)
    past, delta = past / sizes[:, None], delta * sizes
    covariance = np.einsum("fs,gs->fg", past, past) / len(factors.ends)
    nu = None
    if settings.innovations == "t":
        nu = _FEWEST_DEGREES
        # The fit fails where most returns are zero, which is the heaviest tail of all.
        with suppress(FitError):
            nu = max(nu, fit_student_t(np.einsum("f,fs->s", delta, past)).nu)
    for block in simulated_returns(covariance, delta, settings.simulations, nu, settings.seed):
        shocks = block * sizes[:, None] + factors.means[:, None]
        yield np.where(factors.additive[:, None], shocks, np.maximum(shocks, -1.0))
