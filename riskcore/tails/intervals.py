"""How far sampling error alone could move the VaR of a fitted tail.

Above the threshold this is the delta method on three independent errors: the share of losses in
the tail, with log variance (1 − k/n)/k; the scale σ(1 + ξ), with log variance (1 + 2ξ)/k; and ξ,
whose precision is k/(1 + ξ)² plus that of the mixture's prior. Below it, order statistics serve.
The scenarios count as independent, and the volatility that scales them as known.
"""

import math

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.kernel import kernel
from riskcore.tails.gpd import MIN_EXCEEDANCES
from riskcore.tails.mixture import PRIOR_DEVIATION, mixture_rows
from riskcore.tails.ranking import count_exceedances, worst_losses

Z_95 = 1.959963984540054


def var_interval_rows(
    rows: Floats, counts: Ints, confidences: Floats, fraction: float
) -> tuple[Floats, Floats]:
    """[row, confidence]: the ends of a 95% interval, as multiples of the mixture's VaR.

    They are NaN where that VaR is not positive, or the tail has too few losses to say.
    """
    var, _, shapes = mixture_rows(rows, counts, confidences, fraction)
    # The margin reaches the far end of an interval below the threshold, from 100 losses up.
    share = max(fraction, min(1.1 - min(confidences.tolist()), 1.0))
    worst = worst_losses(rows, counts, share)
    exceedances = count_exceedances(worst, counts, fraction)
    return _ends(worst, counts, exceedances, confidences, var, shapes)


@kernel
def _ends(
    worst: Floats, counts: Ints, exceedances: Ints, confidences: Floats, var: Floats, shapes: Floats
) -> tuple[Floats, Floats]:
    low, high = np.full(var.shape, math.nan), np.full(var.shape, math.nan)
    for row in range(len(counts)):
        n, k = counts[row], exceedances[row]
        for level in range(len(confidences)):
            figure, rank = var[row, level], n * (1.0 - confidences[level])
            if not figure > 0 or k < MIN_EXCEEDANCES:
                continue
            if rank < k * (1.0 - 1e-9):
                excess = figure - worst[row, k]
                down, up = _tail_errors(excess, shapes[row], math.log(k / rank), k, n)
                low[row, level], high[row, level] = 1.0 - down / figure, 1.0 + up / figure
                continue
            reach = Z_95 * math.sqrt(rank * confidences[level])
            above, below = round(rank - reach - 0.5), round(rank + reach - 0.5)
            if above >= 0 and below < worst.shape[1] and not math.isnan(worst[row, below]):
                low[row, level] = worst[row, below] / figure
                high[row, level] = worst[row, above] / figure
    return low, high


@kernel
def _tail_errors(excess: float, shape: float, depth: float, k: int, n: int) -> tuple[float, float]:
    """How far the interval reaches below and above a VaR that is `excess` over the threshold."""
    xi = shape if abs(shape) > 1e-4 else 1e-4
    sigma = excess * xi / math.expm1(xi * depth)
    by_share = sigma + xi * excess
    by_shape = (by_share * depth - excess) / xi - excess / (1.0 + xi)
    error = math.sqrt(
        by_share**2 * (1.0 - k / n) / k
        + excess**2 * (1.0 + 2.0 * xi) / k
        + by_shape**2 / (k / (1.0 + xi) ** 2 + PRIOR_DEVIATION**-2)
    )
    # The error grows with the VaR, so the interval is even in logarithms and not in money.
    size = excess + sigma
    spread = Z_95 * error / size
    return -size * math.expm1(-spread), size * math.expm1(spread)
