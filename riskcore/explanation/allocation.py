"""Sharing VaR and CVaR out among positions, on plain arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arguments import check_confidence, checked_covariance
from riskcore.arrays import Floats
from riskcore.errors import FitError
from riskcore.tails.empirical import historical_rows
from riskcore.tails.normal import normal_rows


@dataclass(frozen=True, slots=True)
class Allocation:
    """The arrays run over the positions. Components sum to the total."""

    var: float
    cvar: float
    marginal_var: Floats  # the change in VaR for one more unit, at the margin
    component_var: Floats
    component_cvar: Floats
    incremental_var: Floats  # VaR less the VaR without the position
    standalone_var: Floats

    @property
    def diversification(self) -> float:
        return float(self.standalone_var.sum()) - self.var


def normal_allocation(exposures: ArrayLike, covariance: ArrayLike, confidence: float) -> Allocation:
    """The Euler allocation of VaR = z√(w'Σw), whose marginal VaR is zΣw/√(w'Σw)."""
    check_confidence(confidence)
    weights = _checked(exposures, "exposures", 1)
    sigma = checked_covariance(covariance, len(weights))
    z, beyond = (each.item() for each in normal_rows(np.ones(1), np.array([confidence])))
    with_book, own = np.einsum("ij,j->i", sigma, weights), weights**2 * np.diag(sigma)
    variance = max(float(np.sum(weights * with_book)), 0.0)
    deviation = variance**0.5
    slopes = with_book / deviation if deviation else np.zeros(len(weights))
    without = np.sqrt(np.maximum(variance - 2 * weights * with_book + own, 0))
    return Allocation(
        var=z * deviation,
        cvar=beyond * deviation,
        marginal_var=z * slopes,
        component_var=z * weights * slopes,
        component_cvar=beyond * weights * slopes,
        incremental_var=z * (deviation - without),
        standalone_var=z * np.sqrt(np.maximum(own, 0)),
    )


def scenario_allocation(losses: ArrayLike, confidence: float) -> Allocation:
    """The allocation of the empirical VaR and CVaR of losses [scenario, position].

    A unit, for the marginal VaR, is the whole position.
    """
    check_confidence(confidence)
    each = np.ascontiguousarray(_checked(losses, "losses", 2).T)
    total = each.sum(axis=0)
    rows = np.vstack([total, total - each, each])
    figures = historical_rows(rows, np.full(len(rows), len(total)), np.array([confidence]))
    var, cvar = float(figures[0][0, 0]), float(figures[1][0, 0])
    without, alone = figures[0][1:, 0].reshape(2, -1)
    of_var, of_cvar = tail_components(each, confidence, var, cvar)
    return Allocation(var, cvar, of_var.copy(), of_var, of_cvar, var - without, alone)


def euler_shares(losses: Floats) -> Floats:
    """Each position's share of the root mean square of losses [position, scenario]."""
    products: Floats = np.einsum("ps,s->p", losses, losses.sum(axis=0))
    total = products.sum()
    return products / total if total > 0 else np.zeros(len(losses))


def tail_components(
    losses: Floats, confidence: float, var: float, cvar: float
) -> tuple[Floats, Floats]:
    """Mean losses [position, scenario] around VaR and beyond it, scaled to those totals."""
    order = np.argsort(-losses.sum(axis=0), kind="stable")
    components = []
    for ranked, total in zip(tail_weights(len(order), confidence), (var, cvar), strict=True):
        weights = np.empty(len(order))
        weights[order] = ranked
        means = np.einsum("ps,s->p", losses, weights)
        # Scaling a sum that is near zero, or of the other sign, would give nonsense.
        if means.sum() and 1 / 3 < total / means.sum() < 3:
            components.append(means * (total / means.sum()))
        else:
            components.append(means + (total - means.sum()) * euler_shares(losses))
    return components[0], components[1]


def tail_weights(count: int, confidence: float) -> tuple[Floats, Floats]:
    """Weights on scenarios, worst first: a bell around VaR's rank, and a soft step beyond it."""
    rank = count * (1 - confidence)
    distances = np.arange(count) + 0.5 - rank
    around = np.exp(-0.5 * (distances / max(rank / 3, count**0.5 / 4)) ** 2)
    beyond = 1 - np.tanh(distances / max(rank**0.5, 2))
    return around / around.sum(), beyond / beyond.sum()


def _checked(values: ArrayLike, name: str, dimensions: int) -> Floats:
    array = np.asarray(values, np.float64)
    if array.ndim != dimensions or not array.size:
        wanted = "a series" if dimensions == 1 else "a matrix"
        raise FitError(f"{name} have shape {array.shape}; give {wanted} that is not empty")
    if not np.isfinite(array).all():
        raise FitError(f"{name} hold {array[~np.isfinite(array)][0]}; every value must be finite")
    return array
