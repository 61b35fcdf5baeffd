"""GARCH: rₜ = μ + φrₜ₋₁ + εₜ, with variance σ²ₜ = ω + Σαᵢε²ₜ₋ᵢ + γ·min(εₜ₋₁, 0)² + Σβⱼσ²ₜ₋ⱼ."""

import math
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arguments import checked_sample
from riskcore.arrays import Floats
from riskcore.errors import FitError
from riskcore.volatility import garch_kernel, general_kernel
from riskcore.volatility.specification import Likelihood, Mean, Specification, search_space
from riskcore.volatility.standard_errors import Optimum, hessian_errors

MIN_RETURNS = 50

_Values = TypeVar("_Values", float, Floats)

_FAST = (
    Specification("zero", False, "normal", False, 1, 1),
    Specification("constant", False, "normal", False, 1, 1),
)


@dataclass(frozen=True, slots=True, eq=False)
class GarchFit:
    """A fitted model, in the units of the returns."""

    mu: float
    phi: float
    omega: float
    alphas: tuple[float, ...]  # by lag
    gamma: float
    betas: tuple[float, ...]
    nu: float | None  # the t's degrees of freedom; None under the normal likelihood
    log_likelihood: float
    residuals: Floats = field(repr=False)  # each return, less its expected value
    variances: Floats = field(repr=False)  # the forecast for each return, from those before it
    next_variance: float  # the forecast for the return after the last
    _optimum: Optimum = field(repr=False)

    @property
    def alpha(self) -> float:
        """The sum over the lags."""
        return sum(self.alphas)

    @property
    def beta(self) -> float:
        """The sum over the lags."""
        return sum(self.betas)

    @property
    def persistence(self) -> float:
        return self.alpha + self.gamma / 2 + self.beta

    @property
    def long_run_variance(self) -> float:
        """ω / (1 − persistence). It means little when the persistence is at its cap."""
        return self.omega / (1.0 - self.persistence)

    def standard_errors(self) -> dict[str, float]:
        """From the Hessian, for each estimated parameter; a FitError if one is at its bound.

        Several lags are named `alpha1`, `alpha2` and so on. A targeted ω is not estimated.
        """
        return hessian_errors(self._optimum)


def fit_garch(
    returns: ArrayLike,
    *,
    mean: Mean = "zero",
    asymmetric: bool = False,
    likelihood: Likelihood = "normal",
    variance_targeting: bool = False,
    p: int = 1,
    q: int = 1,
) -> GarchFit:
    """Maximize the likelihood over ω > 0, α ≥ 0, α₁ + γ ≥ 0, β ≥ 0 and a persistence below 1.

    There are `p` lags of ε² and `q` of σ². Before the sample both are the mean squared residual,
    which targeting also makes the long-run variance, and the return is the sample's mean.
    An optimum on a boundary is a fit. Only μ and ω depend on the scale of the returns.
    """
    model = Specification(mean, asymmetric, likelihood, variance_targeting, p, q)
    fast = model in _FAST
    if not fast:
        model.check()
    sample = checked_sample(returns, "returns", MIN_RETURNS)
    standard, centre, scale = garch_kernel.standardize(sample, mean != "zero")
    if scale == 0:
        raise FitError(f"the returns are constant: every one is {sample[0]}")
    if not 1e-140 < scale < 1e140:
        raise FitError(f"returns of size {scale:.3g} have a variance beyond floating point")
    if likelihood == "t" and 3 * np.count_nonzero(sample) <= len(sample):
        raise FitError(
            "two thirds or more of the returns are zero, so the t likelihood has no maximum; "
            "use the normal likelihood"
        )
    if fast:
        mu, omega, alpha, beta, log_likelihood = garch_kernel.maximize_likelihood(
            standard, mean != "zero"
        )
        parameters: tuple[float, ...] = (mu, 0.0, omega, math.inf, 0.0, alpha, beta)
        mu, omega = centre + mu * scale, omega * scale * scale
        residuals = sample - mu
        variances = garch_kernel.filter_variances(sample, mu, omega, alpha, beta)
    else:
        parameters, log_likelihood, residuals, variances = _fit_general(standard, model)
        residuals, variances = residuals * scale, variances * (scale * scale)
    if not math.isfinite(log_likelihood):
        raise FitError("no convergence: the likelihood was still rising from every start")
    variances.setflags(write=False)
    mu, phi, omega, nu, gamma = parameters[: general_kernel.LAGS]
    lags = parameters[general_kernel.LAGS :]
    return GarchFit(
        centre * (1.0 - phi) + mu * scale,
        phi,
        omega * scale * scale,
        lags[:p],
        gamma,
        lags[p:],
        nu if likelihood == "t" else None,
        log_likelihood - len(sample) * math.log(scale),
        residuals,
        variances[:-1],
        float(variances[-1]),
        Optimum(model, standard, centre, scale, parameters),
    )


def _fit_general(
    standard: Floats, model: Specification
) -> tuple[tuple[float, ...], float, Floats, Floats]:
    """The parameters, the log-likelihood, the residuals and the variances."""
    form = model.form
    point, log_likelihood = general_kernel.maximize_likelihood(standard, form, *search_space(model))
    parameters = general_kernel.parameters_at(point, form)
    residuals, variances = np.empty(len(standard)), np.empty(len(standard) + 1)
    general_kernel.filter_series(standard, parameters, form, residuals, variances)
    return tuple(parameters.tolist()), log_likelihood, residuals, variances


def garch_step(
    variance: _Values,
    value: _Values,
    omega: _Values,
    alpha: _Values,
    beta: _Values,
    gamma: _Values | float = 0.0,
) -> _Values:
    """The forecast that follows `variance` once the residual `value` is known."""
    return omega + (alpha + gamma * (value < 0)) * (value * value) + beta * variance
