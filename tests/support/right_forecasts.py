"""Simulated losses whose true VaR and CVaR are known, and pairs of equally good forecasts."""

from functools import cache

import numpy as np
from scipy import optimize, signal, stats

FREEDOM = 5
_SHOCK = stats.t(FREEDOM, scale=np.sqrt((FREEDOM - 2) / FREEDOM))


def _beyond(var):
    """E max(shock − var, 0), in closed form."""
    scale = _SHOCK.kwds["scale"]
    mean = (FREEDOM * scale**2 + var**2) / (FREEDOM - 1) * _SHOCK.pdf(var)
    return mean - var * _SHOCK.sf(var)


@cache
def true_risk(confidence):
    """The VaR and CVaR of one unit of volatility."""
    var = _SHOCK.ppf(confidence)
    return var, var + _beyond(var) / (1 - confidence)


def garch(random, runs, periods):
    """Losses and their volatilities, [run, period], from a GARCH(1, 1) with Student's t shocks."""
    shocks = _SHOCK.rvs((periods + 200, runs), random_state=random)
    variances = np.ones_like(shocks)
    for at in range(1, len(shocks)):
        variances[at] = 0.02 + (0.08 * shocks[at - 1] ** 2 + 0.9) * variances[at - 1]
    volatilities = np.sqrt(variances[200:].T, order="C")
    return volatilities * shocks[200:].T, volatilities


def lasting_errors(random, shape):
    """Factors about 20% from 1, with an autocorrelation of 0.95."""
    steps = random.normal(0, 0.2 * np.sqrt(1 - 0.95**2), (*shape[:-1], shape[-1] + 100))
    return np.exp(signal.lfilter([1], [1, -0.95], steps)[..., 100:])


@cache
def equally_wrong(confidence, loss):
    """A factor of 0.85 on the true risk, and the one above 1 with the same expected loss."""
    (var, cvar), rate = true_risk(confidence), 1 - confidence

    def expected(factor):
        quantile = rate * factor * var + _beyond(factor * var)
        return (
            quantile if loss == "quantile" else quantile / (rate * factor * cvar) + np.log(factor)
        )

    return 0.85, optimize.brentq(lambda factor: expected(factor) - expected(0.85), 1, 3)
