"""Any method's VaR and CVaR for one series of returns."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arguments import check_confidence, checked_sample
from riskcore.arrays import Floats
from riskcore.books.legs import blank_legs
from riskcore.books.revaluation import Adapted, Factors
from riskcore.errors import FitError
from riskcore.methods import METHODS
from riskcore.methods.base.method import Scenarios
from riskcore.methods.base.paths import PARAMETERS
from riskcore.model import VOLATILITY_FLOOR, ModelSettings
from riskcore.records import blank
from riskcore.volatility.ewma import fit_ewma_decay
from riskcore.volatility.garch import fit_garch
from riskcore.volatility.horizons import ar1_horizon_variance, autocorrelation_factor
from riskcore.volatility.multiscale import DAILY_LEVERAGE, FILTER, advance, deviations

MIN_RETURNS = 100
MOST_BARS = 10_000

_DEFAULTS = ModelSettings()


@dataclass(frozen=True, slots=True)
class Risk:
    """Losses as fractions of the position's value."""

    var: float
    cvar: float  # infinite, and doubtful, where the fitted tail has no mean
    shape: float | None  # the tail's ξ, from a method that fits one
    doubtful: bool  # outside the range where the method holds


def risk(
    returns: ArrayLike,
    method: str,
    confidence: float = 0.99,
    *,
    side: Literal["long", "short"] = "long",
    model: ModelSettings = _DEFAULTS,
    bars: int = 1,
) -> Risk:
    """The risk over the `bars` that follow these simple returns, which are oldest first.

    All the returns count, whatever `model.window` is. A FitError says why there is no figure.
    """
    if method not in METHODS:
        raise ValueError(f"method is {method!r}; choose from {', '.join(METHODS)}")
    if side not in ("long", "short"):
        raise ValueError(f"side is {side!r}; write 'long' or 'short'")
    if not isinstance(bars, int | np.integer) or not 1 <= bars <= MOST_BARS:
        raise ValueError(f"bars is {bars}; write a whole number from 1 to {MOST_BARS}")
    check_confidence(confidence)
    factors = _position(_checked(returns), 1.0 if side == "long" else -1.0, int(bars), model)
    if METHODS[method].adaptive:
        factors = _adapted(factors)
    elif METHODS[method].filtered:
        factors = _filtered(factors, model)
    figures = METHODS[method].figures(_scenarios(factors, model), np.array([confidence]), model)
    var, cvar = figures.var.item(), figures.cvar.item()
    if not math.isfinite(var):
        raise FitError(f"{method} has no figure: {figures.failures.get(0, 'its losses overflow')}")
    shape = math.nan if figures.shape is None else figures.shape.item()
    return Risk(
        var,
        math.inf if math.isnan(cvar) else cvar,
        None if math.isnan(shape) else shape,
        # Nothing was seen beyond such a VaR, which does not show that nothing can be.
        cvar == var or (figures.doubtful is not None and figures.doubtful.item()),
    )


def _checked(returns: ArrayLike) -> Floats:
    sample = checked_sample(returns, "returns", MIN_RETURNS)
    if sample.min() < -1:
        raise FitError(
            f"returns[{sample.argmin()}] is {sample.min():g}, a loss of more than everything; "
            "give fractions, such as -0.02 for a fall of 2%"
        )
    if sample.min() == sample.max():
        raise FitError(f"the returns are constant: every one is {sample[0]}")
    return sample


def _position(returns: Floats, units: float, bars: int, model: ModelSettings) -> Factors:
    """One unit of value, with no volatility model yet."""
    return Factors(
        instruments=np.zeros(1, np.int64),
        prices=np.ones(1),
        ends=np.arange(len(returns)),
        returns=returns[None, :],
        residuals=np.zeros((1, len(returns))),
        residual_scales=np.ones(1),
        models=blank(1, np.dtype([(name, "f8") for name in PARAMETERS] + [("additive", "?")])),
        means=np.zeros(1),
        volatilities=np.zeros(1),
        bar_scales=np.ones(1),
        past_scales=np.full(1, bars**0.5),
        bars=bars,
        decay=model.starting_decay,
        legs=blank_legs(1, quantity=units, multiplier=1),
        units=np.array([units]),
        time=0,
        horizon_end=bars,
    )


def _filtered(factors: Factors, model: ModelSettings) -> Factors:
    """With the volatility model that the engine would first fit to these returns."""
    returns, bars = factors.returns[0], factors.bars
    fit = fit_garch(
        returns,
        mean=model.mean,
        asymmetric=model.volatility == "gjr",
        likelihood=model.likelihood,
        variance_targeting=model.variance_targeting,
    )
    floor = (VOLATILITY_FLOOR * float(np.abs(returns).mean())) ** 2
    variance, means = max(fit.next_variance, floor), [fit.mu + fit.phi * float(returns[-1])]
    while len(means) < bars:
        means.append(fit.mu + fit.phi * means[-1])
    residuals = fit.residuals[None, :] / np.sqrt(np.maximum(fit.variances, floor))
    summed = ar1_horizon_variance(variance, fit.omega, fit.persistence, fit.phi, bars)
    fitted = {name: getattr(fit, name) for name in ("omega", "alpha", "beta", "gamma", "mu", "phi")}
    return replace(
        factors,
        residuals=residuals,
        residual_scales=np.sqrt(np.mean(residuals**2, axis=1)),
        models=blank(1, factors.models.dtype, garch=variance, mean=means[0], floor=floor, **fitted),
        means=np.array([sum(means)]),
        volatilities=np.sqrt([max(summed, bars * floor)]),
        decay=fit_ewma_decay(returns) if model.ewma_lambda == "fit" else factors.decay,
    )


def _adapted(factors: Factors) -> Factors:
    """With the adaptive filter of daily bars."""
    table, none = blank(1, FILTER), np.zeros(len(factors.ends))
    returns = np.ascontiguousarray(factors.returns[0])
    residuals = advance(table, none.astype(np.int64), returns, none, none, DAILY_LEVERAGE)
    levels = table["levels"].copy()
    return replace(
        factors,
        residuals=residuals[None, :],
        volatilities=deviations(levels, factors.bars),
        adapted=Adapted(levels, DAILY_LEVERAGE, np.zeros(1), np.zeros(1)),
    )


def _scenarios(factors: Factors, model: ModelSettings) -> Scenarios:
    historical = factors.leg_losses(factors.historical_shocks)
    weights = factors.decay ** np.arange(len(factors.ends))[::-1]
    ewma = np.sqrt(np.average(historical**2, axis=1, weights=weights))
    if model.ewma_autocorrelation:
        ewma *= autocorrelation_factor(historical[0], factors.bars)
    return Scenarios(
        filtered=factors.leg_losses(factors.filtered_shocks),
        historical=historical,
        counts=np.array([len(factors.ends)]),
        garch_volatility=factors.volatilities,
        ewma_volatility=ewma,
        bars=factors.bars,
        garch_mean=-factors.units * factors.means,
        factors=lambda _: factors,
    )
