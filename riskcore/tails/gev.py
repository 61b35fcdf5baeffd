"""Block maxima: a generalized extreme value distribution, fitted by maximum likelihood."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arguments import check_confidence, checked_sample
from riskcore.arrays import Floats
from riskcore.errors import FitError
from riskcore.kernel import kernel

MIN_BLOCKS = 10

# The likelihood is unbounded below ξ = −1, and again as ξ grows without limit.
_SHAPE_RANGE = (-1.0, 5.0)


@dataclass(frozen=True, slots=True, eq=False)
class GevFit:
    """The worst loss of n = `block` bars has H(x) = exp(−(1 + ξ(x − μ)/σ)^(−1/ξ))."""

    mu: float
    sigma: float
    xi: float
    block: int
    maxima: Floats = field(repr=False)
    log_likelihood: float

    def var(self, confidence: float) -> float:
        """Of one bar: μ + (σ/ξ)((−n ln c)^−ξ − 1)."""
        return self.mu + self.sigma * self._standard_quantile(confidence)

    def cvar(self, confidence: float) -> float:
        """The mean of the quantiles beyond VaR. It is infinite when ξ ≥ 1."""
        quantile = self._standard_quantile(confidence)
        if self.xi >= 1:
            return math.inf
        # An incomplete gamma function, as a series that keeps its digits near ξ = 0.
        depth = -math.log(confidence)
        integral, term, k = 0.0, depth, 1
        while abs(term) > 1e-17 * depth:
            integral += term * (k * quantile + 1.0) / (k * (k - self.xi))
            term *= -depth / k
            k += 1
        return self.mu + self.sigma * integral / (1.0 - confidence)

    def pareto_cvar(self, confidence: float) -> float:
        """The shortcut VaR / (1 − ξ), which holds far out in a heavy tail: 0 < ξ < 1."""
        var = self.var(confidence)
        if self.xi <= 0:
            raise FitError(f"the Pareto shortcut needs a heavy tail, and the shape is {self.xi:g}")
        return var / (1.0 - self.xi) if self.xi < 1 else math.inf

    def distribution(self, maxima: Floats) -> Floats:
        """H at each value."""
        z = (maxima - self.mu) / self.sigma
        with np.errstate(divide="ignore", over="ignore"):
            reduced = np.log1p(np.maximum(self.xi * z, -1.0)) / self.xi if self.xi else z
            return np.exp(-np.exp(-reduced))

    def standard_errors(self) -> dict[str, float]:
        """Of `mu`, `sigma` and `xi`, from the observed information."""
        if self.xi <= -0.5:
            raise FitError(f"standard errors need a shape above −0.5, and it is {self.xi:g}")
        hessian = _derivatives((self.maxima - self.mu) / self.sigma, 0.0, 1.0, self.xi)[2]
        mu, sigma, xi = np.sqrt(np.diag(np.linalg.inv(-hessian))).tolist()
        return {"mu": mu * self.sigma, "sigma": sigma * self.sigma, "xi": xi}

    def _standard_quantile(self, confidence: float) -> float:
        check_confidence(confidence)
        depth = -math.log(-self.block * math.log(confidence))
        return math.expm1(self.xi * depth) / self.xi if self.xi else depth


def fit_gev(losses: ArrayLike, block: int = 21, *, gumbel: bool = False) -> GevFit:
    """Fit the maxima of whole blocks, counted back from the latest loss. `gumbel` holds ξ at 0."""
    if block < 1:
        raise ValueError(f"block is {block}; write a number of bars, such as 21")
    sample = checked_sample(losses, f"losses for {MIN_BLOCKS} blocks", MIN_BLOCKS * block)
    maxima = sample[len(sample) % block :].reshape(-1, block).max(axis=1)
    ordered = np.sort(maxima)
    lower, centre, upper = ordered[np.arange(1, 4) * len(ordered) // 4].tolist()
    scale = upper - lower
    if not scale > 1e-12 * abs(centre):
        raise FitError(f"the block maxima barely vary: half or more of them are {centre:g}")
    standard = (maxima - centre) / scale
    for shape in (0.0,) if gumbel else (0.1, 0.5, -0.3):
        # Wide enough that every maximum is well inside the support.
        spread = max(0.6, 1.5 * float(np.max(-shape * standard)), -0.2 * float(standard.min()))
        if peak := _climb(standard, np.array([0.0, spread, shape]), 2 if gumbel else 3):
            mu, sigma, xi, height = peak
            height -= len(maxima) * math.log(scale)
            return GevFit(centre + mu * scale, sigma * scale, xi, block, maxima, height)
    # With no peak inside, the likelihood may rise to ξ = −1, where the tail ends at the worst loss.
    sigma = float(ordered[-1] - ordered.mean())
    height = -len(maxima) * (math.log(sigma) + 1.0)
    if not gumbel and height > fit_gev(maxima, 1, gumbel=True).log_likelihood:
        return GevFit(float(ordered.mean()), sigma, -1.0, block, maxima, height)
    raise FitError(
        f"no convergence: the likelihood of {len(maxima)} block maxima has no peak with a shape "
        f"between {_SHAPE_RANGE[0]:g} and {_SHAPE_RANGE[1]:g}"
    )


def _climb(maxima: Floats, point: Floats, free: int) -> tuple[float, float, float, float] | None:
    """μ, σ, ξ and the log-likelihood at a peak: Newton's method in the first `free` of them."""
    height, gradient, hessian = _derivatives(maxima, *point.tolist())
    step = np.zeros(3)
    for _ in range(60):
        # Taking every curvature as downward makes each step a climb.
        curvatures, axes = np.linalg.eigh(-hessian[:free, :free])
        step[:free] = axes @ (gradient[:free] @ axes / np.maximum(np.abs(curvatures), 1e-9))
        if step @ gradient < 1e-11 * len(maxima):
            if curvatures[0] <= 0:
                return None
            mu, sigma, xi = (point + step).tolist()
            return mu, sigma, xi, _derivatives(maxima, mu, sigma, xi)[0]
        for _ in range(30):
            there = _derivatives(maxima, *(point + step).tolist())
            if there[0] > height:
                break
            step /= 2
        else:
            return None
        point, (height, gradient, hessian) = point + step, there
    return None


@kernel
def _derivatives(
    maxima: Floats, mu: float, sigma: float, xi: float
) -> tuple[float, Floats, Floats]:
    """The log-likelihood, and its gradient and Hessian in (μ, σ, ξ).

    Each maximum adds −ln σ − (1 + ξ)y − e^−y, where y = ln(1 + ξz)/ξ and z = (x − μ)/σ.
    """
    gradient, hessian = np.zeros(3), np.zeros((3, 3))
    if not (sigma > 0 and _SHAPE_RANGE[0] < xi < _SHAPE_RANGE[1]):
        return -math.inf, gradient, hessian
    height = -len(maxima) * math.log(sigma)
    for x in maxima:
        z = (x - mu) / sigma
        a = xi * z
        if a <= -1:
            return -math.inf, gradient, hessian
        inverse = 1.0 / (1.0 + a)
        if abs(a) < 1e-3:
            y = z * (1 - a * (1 / 2 - a * (1 / 3 - a * (1 / 4 - a / 5))))
            y_xi = -z * z * (1 / 2 - a * (2 / 3 - a * (3 / 4 - a * 4 / 5)))
            y_xi_xi = z * z * z * (2 / 3 - a * (3 / 2 - a * 12 / 5))
        else:
            y = math.log1p(a) / xi
            y_xi = (z * inverse - y) / xi
            y_xi_xi = -((z * inverse) ** 2 + 2 * y_xi) / xi
        decay = math.exp(-y)
        slope, rate = decay - 1.0 - xi, inverse / sigma
        height -= (1.0 + xi) * y + decay
        gradient[0] -= slope * rate
        gradient[1] -= slope * rate * z + 1.0 / sigma
        gradient[2] += slope * y_xi - y
        cross = rate * (slope * z * inverse + decay * y_xi + 1.0)
        hessian[0, 0] -= rate * rate * (slope * xi + decay)
        hessian[0, 1] += rate * rate * (slope - decay * z)
        hessian[1, 1] += rate * rate * z * (slope * (2.0 + a) - decay * z) + 1.0 / sigma**2
        hessian[0, 2] += cross
        hessian[1, 2] += cross * z
        hessian[2, 2] += slope * y_xi_xi - y_xi * (decay * y_xi + 2.0)
    hessian[1, 0], hessian[2, 0], hessian[2, 1] = hessian[0, 1], hessian[0, 2], hessian[1, 2]
    return height, gradient, hessian
