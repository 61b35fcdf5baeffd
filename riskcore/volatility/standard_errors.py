"""Standard errors of a GARCH fit, from the Hessian of its log-likelihood."""

from typing import NamedTuple

import numpy as np

from riskcore.arrays import Floats
from riskcore.errors import FitError
from riskcore.volatility.garch_kernel import MAX_PERSISTENCE, MIN_OMEGA
from riskcore.volatility.general_kernel import GAMMA, LAGS, MU, NU, OMEGA, PHI, evaluate
from riskcore.volatility.specification import MAX_NU, MAX_PHI, MIN_NU, Specification


class Optimum(NamedTuple):
    """A fit to `standard`, which is (returns − centre) / scale."""

    model: Specification
    standard: Floats
    centre: float
    scale: float
    parameters: tuple[float, ...]  # in the order of the general kernel


def hessian_errors(optimum: Optimum) -> dict[str, float]:
    model, parameters = optimum.model, np.array(optimum.parameters)
    if bound := _bound_reached(model, parameters):
        raise FitError(f"no standard errors: {bound} is at its bound")
    free, size = list(model.estimated.values()), len(parameters)
    hessian, up, down = np.empty((len(free), len(free))), np.empty(size), np.empty(size)
    for row, position in enumerate(free):
        step = np.zeros(size)
        step[position] = 1e-5 * (parameters[position] if position in (OMEGA, NU) else 0.05)
        evaluate(optimum.standard, parameters + step, model.form, up)
        evaluate(optimum.standard, parameters - step, model.form, down)
        hessian[row] = (up - down)[free] / (2 * step[position])
    try:
        root = np.linalg.inv(np.linalg.cholesky((hessian + hessian.T) / 2))
    except np.linalg.LinAlgError:
        raise FitError("no standard errors: the likelihood is flat in some direction") from None
    to_units = np.eye(size)
    to_units[MU, MU], to_units[MU, PHI] = optimum.scale, -optimum.centre
    to_units[OMEGA, OMEGA] = optimum.scale**2
    errors = np.hypot.reduce(to_units[np.ix_(free, free)] @ root.T, axis=1)
    return dict(zip(model.estimated, errors.tolist(), strict=True))


def _bound_reached(model: Specification, parameters: Floats) -> str | None:
    """On a bound the slope is not zero, and the curvature does not measure the error."""
    slacks = {
        PHI: MAX_PHI - abs(parameters[PHI]),
        OMEGA: parameters[OMEGA] / MIN_OMEGA - 1,
        NU: min(parameters[NU] - MIN_NU, MAX_NU - parameters[NU]),
        GAMMA: parameters[GAMMA] + parameters[LAGS],
        **dict(enumerate(parameters[LAGS:], LAGS)),
    }
    named = {name: slacks[at] for name, at in model.estimated.items() if at != MU}
    named["the persistence"] = MAX_PERSISTENCE - parameters[GAMMA] / 2 - parameters[LAGS:].sum()
    return next((name for name, slack in named.items() if slack < 1e-9), None)
