"""The second-order P&L θ + δ'x + ½x'Γx, for normal returns x with the GARCH covariance Σ.

Products are by `einsum`, since the rounding of a BLAS product depends on the machine's threads.
"""

from dataclasses import replace

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.legs import factors_of, is_linear, on_own_levels
from riskcore.books.revaluation import Factors
from riskcore.methods.base.method import Figures, Scenarios
from riskcore.model import ModelSettings
from riskcore.tails.cornish_fisher import CornishFisher
from riskcore.tails.normal import normal_rows

_STEP = 2e-5


def figures(scenarios: Scenarios, confidences: Floats, settings: ModelSettings) -> Figures:
    var, cvar = normal_rows(scenarios.garch_volatility, confidences)
    doubtful = np.zeros(var.shape, np.bool_)
    for row in (
        range(len(var)) if scenarios.linear is None else np.flatnonzero(~scenarios.linear).tolist()
    ):
        factors = scenarios.factors(row)
        if not is_linear(factors.legs).all():
            loss = _loss(factors)
            var[row], cvar[row] = loss.figures(confidences)
            doubtful[row] = not loss.monotone
    mean = scenarios.expected_loss[:, None]
    return Figures(mean + var, mean + cvar, doubtful=doubtful)


def sensitivities(factors: Factors) -> tuple[float, Floats, Floats]:
    """θ over the whole horizon, and δ and Γ with respect to the factors' returns."""
    count, linear = len(factors.prices), is_linear(factors.legs)
    delta, gamma = np.zeros(count), np.zeros((count, count))
    np.add.at(delta, factors.legs["instrument"][linear], factors.slopes[linear])
    if linear.all():
        return 0.0, delta, gamma
    slots = factors_of(factors.legs[~linear])
    used = np.flatnonzero((slots >= 0).any(axis=0))
    slopes, curves = _derivatives(factors, ~linear, used)
    rows = slots[:, used]  # an empty slot adds nothing, wherever it adds it
    np.add.at(delta, rows, slopes)
    np.add.at(gamma, (rows[:, :, None], rows[:, None, :]), curves)
    return -float(factors.losses(np.zeros((count, 1)))[0]), delta, gamma


def _derivatives(factors: Factors, chosen: Flags, used: Ints) -> tuple[Floats, Floats]:
    """Of each leg's gain by the factors in these of its slots, from central differences."""
    legs, size = factors.legs[chosen], len(used)
    slots, steps = factors_of(legs), _STEP * np.eye(factors_of(legs).shape[1])[used]
    corners = [a * steps[:, None] + b * steps[None, :] for a in (1, -1) for b in (1, -1)]
    moves = np.reshape(corners, (-1, slots.shape[1])).T
    # Gamma at a strike grows without bound towards expiry, and says nothing of a longer move.
    legs["expiry"] = np.maximum(legs["expiry"], factors.horizon_end)
    apart = replace(
        factors,
        prices=factors.prices[slots].ravel(),
        models=factors.models[slots.ravel()],
        legs=on_own_levels(legs),
        units=factors.units[chosen],
    )
    losses = apart.leg_losses(np.tile(moves, (len(legs), 1)), at_once=True)
    both, first, second, neither = -losses.reshape(-1, 4, size, size).swapaxes(0, 1)
    slopes = np.diagonal(both - neither, axis1=1, axis2=2) / (4 * _STEP)
    return slopes, (both - first - second + neither) / (4 * _STEP**2)


def _loss(factors: Factors) -> CornishFisher:
    theta, delta, gamma = sensitivities(factors)
    shocks, bars = factors.unit_shocks, len(factors.ends)
    linear = np.einsum("f,fs->s", delta, shocks)
    # Σ is needed only among the factors that have a gamma.
    curved = np.flatnonzero(gamma.any(axis=0))
    shocks, gamma = shocks[curved], gamma[np.ix_(curved, curved)]
    sigma = np.einsum("fs,gs->fg", shocks, shocks) / bars
    sigma_delta = np.einsum("fs,s->f", shocks, linear) / bars
    bent = np.einsum("fg,g->f", gamma, sigma_delta)
    once = np.einsum("fg,gh->fh", gamma, sigma)
    twice = np.einsum("fg,gh->fh", once, once)
    return CornishFisher.from_cumulants(
        -float(theta + np.trace(once) / 2),
        max(float(np.mean(linear**2) + np.trace(twice) / 2), 0.0),
        -float(3 * np.sum(sigma_delta * bent) + np.sum(twice * once.T)),
        float(12 * np.einsum("f,fg,g->", bent, sigma, bent) + 3 * np.sum(twice * twice.T)),
    )
