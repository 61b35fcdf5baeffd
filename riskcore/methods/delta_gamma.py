"""The second-order P&L θ + δ'x + ½x'Γx, for normal returns x with the GARCH covariance Σ.

Products are by `einsum`, since the rounding of a BLAS product depends on the machine's threads.
"""

import numpy as np

from riskcore.arrays import Floats
from riskcore.books.legs import conversions, options_of
from riskcore.books.revaluation import Factors
from riskcore.methods.base.method import Figures, Scenarios
from riskcore.model import ModelSettings
from riskcore.tails.cornish_fisher import CornishFisher
from riskcore.tails.normal import normal_rows


def figures(scenarios: Scenarios, confidences: Floats, settings: ModelSettings) -> Figures:
    var, cvar = normal_rows(scenarios.garch_volatility, confidences)
    doubtful = np.zeros(var.shape, np.bool_)
    for row in (
        range(len(var)) if scenarios.linear is None else np.flatnonzero(~scenarios.linear).tolist()
    ):
        factors = scenarios.factors(row)
        if factors.legs["right"].any() or factors.legs["fx_power"].any():
            loss = _loss(factors)
            var[row], cvar[row] = loss.figures(confidences)
            doubtful[row] = not loss.monotone
    mean = scenarios.expected_loss[:, None]
    return Figures(mean + var, mean + cvar, doubtful=doubtful)


def sensitivities(factors: Factors) -> tuple[float, Floats, Floats]:
    """θ over the whole horizon, and δ and Γ with respect to the factors' returns."""
    legs, count = factors.legs, len(factors.prices)
    spot, fx, power = legs["instrument"], legs["fx"], legs["fx_power"]
    values = factors.units * factors.unit_values
    slopes, curves, theta = factors.slopes.copy(), np.zeros(len(legs)), 0.0
    if (options := legs["right"] != 0).any():
        held, prices = legs[options], factors.prices[spot[options]]
        points = factors.units[options] * conversions(held, factors.prices[held["fx"]])
        aged = points * options_of(held, factors.horizon_end).value(prices)
        theta = float(np.sum(aged - values[options]))
        # Gamma at the strike grows without bound towards expiry, and says nothing of a longer move.
        held["expiry"] = np.maximum(held["expiry"], factors.horizon_end)
        model = options_of(held, factors.time)
        slopes[options] = points * prices * model.delta(prices)
        curves[options] = points * prices**2 * model.gamma(prices)
    delta, gamma = np.zeros(count), np.zeros((count, count))
    np.add.at(delta, spot, slopes)
    np.add.at(delta, fx, power * values)
    np.add.at(gamma, (spot, spot), curves)
    np.add.at(gamma, (spot, fx), power * slopes)
    np.add.at(gamma, (fx, spot), power * slopes)
    np.add.at(gamma, (fx, fx), power * (power - 1) * values)
    return theta, delta, gamma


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
