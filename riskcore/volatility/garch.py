"""GARCH(1,1): rₜ = μ + εₜ, with variance σ²ₜ = ω + αε²ₜ₋₁ + βσ²ₜ₋₁."""

import math
from dataclasses import dataclass, field
from typing import TypeVar

from numpy.typing import ArrayLike

from riskcore.arrays import Floats
from riskcore.checks import checked_sample
from riskcore.errors import FitError
from riskcore.volatility.garch_kernel import filter_variances, maximize_likelihood, standardize

MIN_RETURNS = 50

_Values = TypeVar("_Values", float, Floats)


@dataclass(frozen=True, slots=True, eq=False)
class GarchFit:
    """A fitted model, in the units of the returns."""

    mu: float
    omega: float
    alpha: float
    beta: float
    log_likelihood: float
    variances: Floats = field(repr=False)  # the forecast for each return, from those before it
    next_variance: float  # the forecast for the return after the last
    residuals: Floats = field(repr=False)
    gamma: float = 0.0
    phi: float = 0.0

    @property
    def persistence(self) -> float:
        return self.alpha + self.beta

    @property
    def long_run_variance(self) -> float:
        """ω / (1 − α − β). It means little when the persistence is at its cap."""
        return self.omega / (1.0 - self.persistence)


def fit_garch(
    returns: ArrayLike,
    *,
    mean: str = "zero",
    asymmetric: bool = False,
    likelihood: str = "normal",
    variance_targeting: bool = False,
) -> GarchFit:
    """Maximize the normal likelihood over ω > 0, α ≥ 0, β ≥ 0 and α + β < 1.

    The variance and the squared residual before the sample are both the mean squared residual.
    An optimum on a boundary is a fit. α and β do not depend on the scale of the returns.
    """
    if mean not in ("zero", "constant"):
        raise ValueError(f"mean is {mean!r}; write 'zero' or 'constant'")
    if asymmetric or variance_targeting or likelihood != "normal":
        raise NotImplementedError
    sample = checked_sample(returns, "returns", MIN_RETURNS)
    standard, centre, scale = standardize(sample, mean == "constant")
    if scale == 0:
        raise FitError(f"the returns are constant: every one is {sample[0]}")
    if not 1e-140 < scale < 1e140:
        raise FitError(f"returns of size {scale:.3g} have a variance beyond floating point")
    mu, omega, alpha, beta, log_likelihood = maximize_likelihood(standard, mean == "constant")
    if not math.isfinite(log_likelihood):
        raise FitError("no convergence: the likelihood was still rising from every start")
    mu, omega = centre + mu * scale, omega * scale * scale
    variances = filter_variances(sample, mu, omega, alpha, beta)
    variances.setflags(write=False)
    log_likelihood -= len(sample) * math.log(scale)
    return GarchFit(
        mu, omega, alpha, beta, log_likelihood, variances[:-1], float(variances[-1]), sample - mu
    )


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
