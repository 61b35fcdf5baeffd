"""VaR and CVaR read straight from the losses."""

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arrays import Floats, Ints
from riskcore.kernel import kernel
from riskcore.tails.ranking import single_row, worst_losses


def historical_risk(losses: ArrayLike, confidence: float) -> tuple[float, float]:
    """VaR and CVaR of n losses.

    VaR is their quantile, linearly interpolated as in `numpy.quantile`. CVaR is the mean of the
    worst n(1 − confidence), in which the loss on the boundary has a fractional weight.
    """
    var, cvar = historical_rows(*single_row(losses, confidence))
    return var.item(), cvar.item()


def historical_rows(rows: Floats, counts: Ints, confidences: Floats) -> tuple[Floats, Floats]:
    """`historical_risk` of the first `counts[row]` losses of each row, as [row, confidence]."""
    worst = worst_losses(rows, counts, 1.0 - min(confidences.tolist()))
    return _read_figures(worst, counts, confidences)


@kernel
def body_risk(
    worst: Floats, exceedances: int, tail_mean: float, rank: float
) -> tuple[float, float]:
    """VaR and CVaR at a level below a fitted tail, which `rank` = np of the losses exceed.

    `worst` holds one row's losses, worst first. VaR interpolates at that rank, so that it meets
    the tail at the threshold. CVaR integrates that quantile and the fitted tail above it.
    """
    var = _at_rank(worst, rank)
    excess = exceedances * (tail_mean - var)
    for i in range(exceedances, int(rank) + 1):
        end = min(i + 1.0, rank)
        excess += (end - i) * (0.5 * (_at_rank(worst, float(i)) + _at_rank(worst, end)) - var)
    return var, var + max(excess, 0.0) / rank


@kernel
def _at_rank(worst: Floats, rank: float) -> float:
    above = min(int(rank), len(worst) - 1)
    below = min(above + 1, len(worst) - 1)
    loss: float = worst[above] + (rank - above) * (worst[below] - worst[above])
    return loss


@kernel
def _read_figures(worst: Floats, counts: Ints, confidences: Floats) -> tuple[Floats, Floats]:
    var = np.empty((len(counts), len(confidences)))
    cvar = np.empty((len(counts), len(confidences)))
    for row in range(len(counts)):
        count = max(counts[row], 1)
        losses = worst[row, :count]
        for level in range(len(confidences)):
            probability = 1.0 - confidences[level]
            quantile = _at_rank(losses, probability * (count - 1))
            size = probability * count
            whole = min(int(size), count - 1)
            # Summing excesses keeps CVaR equal to VaR, not an ulp under it, where losses tie.
            excess = (size - whole) * (losses[whole] - quantile)
            for i in range(whole):
                excess += losses[i] - quantile
            var[row, level] = quantile
            cvar[row, level] = quantile + (0.0 if excess < 0 else excess / size)
    return var, cvar
