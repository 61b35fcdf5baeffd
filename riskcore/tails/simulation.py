"""Seeded draws of correlated returns.

Products are by `einsum`, since the rounding of a BLAS product depends on the machine's threads.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, ndtri

from riskcore.arguments import check_confidence, checked_covariance, checked_sample
from riskcore.arrays import Floats
from riskcore.tails.empirical import historical_risk

_DRAWS_AT_ONCE = 2**18
_LATTICE_STEP = (math.sqrt(5.0) - 1.0) / 2.0


def monte_carlo_risk(
    exposures: ArrayLike,
    covariance: ArrayLike,
    confidence: float,
    *,
    simulations: int = 10_000,
    nu: float | None = None,
    seed: int = 0,
) -> tuple[float, float]:
    """VaR and CVaR of money held in assets whose returns are those of `simulated_returns`."""
    check_confidence(confidence)
    weights = checked_sample(exposures, "exposures", at_least=1)
    sigma = checked_covariance(covariance, len(weights))
    if nu is not None and not 2 < nu < math.inf:
        raise ValueError(f"nu is {nu}; a covariance needs more than 2, such as 5")
    if simulations * (1 - confidence) < 1:
        raise ValueError(f"simulations is {simulations}; too few to reach a level of {confidence}")
    blocks = simulated_returns(sigma, weights, simulations, nu, seed)
    losses = np.concatenate([-np.einsum("f,fs->s", weights, block) for block in blocks])
    return historical_risk(losses, confidence)


def simulated_returns(
    covariance: Floats, exposures: Floats, simulations: int, nu: float | None, seed: int
) -> Iterator[Floats]:
    """Simple returns [asset, scenario] with a mean of zero, in blocks of a bounded size.

    Prices are log-normal, with that covariance of logarithms. Given ν the returns themselves are
    multivariate t, since a price whose logarithm is t has no mean. Draws come in opposite pairs and
    are stratified along `exposures`, which leaves the distribution alone and removes most noise.
    """
    root, random = covariance_root(covariance), np.random.default_rng(seed)
    direction = np.einsum("fr,f->r", root, exposures)
    length = math.sqrt(np.sum(direction**2))
    pairs, at_once = (simulations + 1) // 2, max(_DRAWS_AT_ONCE // len(root), 1)
    shift = random.random()
    for start in range(0, pairs, at_once):
        places = np.arange(start, min(start + at_once, pairs))
        draws = random.standard_normal((root.shape[1], len(places)))
        if length > 0:
            unit, strata = direction / length, ndtri((places + 0.5) / (2 * pairs))
            draws += unit[:, None] * (strata - np.einsum("r,rs->s", unit, draws))
        moves = np.einsum("fr,rs->fs", root, draws)
        if nu is not None:
            moves *= np.sqrt((nu - 2) / chdtri(nu, (shift + _LATTICE_STEP * places) % 1))
        both = np.hstack([moves, -moves])
        if nu is None:
            yield np.expm1(both - np.diag(covariance)[:, None] / 2)
        else:
            yield np.maximum(both, -1.0)


def covariance_root(covariance: Floats) -> Floats:
    """A with AA' = Σ, and as many columns as Σ has rank: Cholesky's method, with pivots."""
    variances = np.diag(covariance)
    root, left = np.zeros(covariance.shape), variances.copy()
    for rank in range(len(root)):
        # As shares of each asset's own variance, so that a quiet asset is not taken for rounding.
        shares = left / np.where(variances > 0, variances, np.inf)
        pivot = int(shares.argmax())
        if shares[pivot] < 1e-12:
            return root[:, :rank]
        explained = np.einsum("fr,r->f", root[:, :rank], root[pivot, :rank])
        root[:, rank] = (covariance[pivot] - explained) / math.sqrt(left[pivot])
        left -= root[:, rank] ** 2
    return root
