"""A generalized Pareto tail, averaged over the uncertainty in its shape.

A hundred exceedances say little about ξ, and the single best ξ understates the far quantiles.
So P(excess > y) = Σ wⱼ(1 + ξⱼy/σⱼ)^(−1/ξⱼ) over a grid of shapes, where σⱼ is the most likely
scale for ξⱼ, and wⱼ is proportional to that profile likelihood times a normal prior.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arrays import Floats, Ints
from riskcore.kernel import kernel
from riskcore.tails.empirical import body_risk
from riskcore.tails.ranking import check_fraction, count_exceedances, single_row, worst_losses

# The grid steps over 0, and stays below 1 so that every tail has a mean.
SHAPES = np.linspace(-0.3, 0.7, 26)
PRIOR_MEAN = 0.15
PRIOR_DEVIATION = 0.15


def mixture_risk(
    losses: ArrayLike, confidence: float, fraction: float = 0.1
) -> tuple[float, float]:
    """VaR and CVaR from the mixture fitted to the worst `fraction` of the losses.

    Levels below the threshold come from the losses themselves, and join the tail continuously.
    """
    check_fraction(fraction)
    var, cvar, _ = mixture_rows(*single_row(losses, confidence), fraction)
    return var.item(), cvar.item()


def mixture_rows(
    rows: Floats, counts: Ints, confidences: Floats, fraction: float
) -> tuple[Floats, Floats, Floats]:
    """`mixture_risk` of the first `counts[row]` losses of each row, and each row's mean shape.

    VaR and CVaR are [row, confidence]. The shape is NaN where no loss is above the threshold.
    """
    worst = worst_losses(rows, counts, max(fraction, 1.0 - min(confidences.tolist())))
    exceedances = count_exceedances(worst, counts, fraction)
    var, cvar, shapes, tail_means, below = _fit_rows(worst, counts, exceedances, confidences)
    for row, level in below:
        count = counts[row]
        var[row, level], cvar[row, level] = body_risk(
            worst[row, :count], exceedances[row], tail_means[row], count * (1 - confidences[level])
        )
    return var, cvar, shapes


@kernel
def _fit_rows(
    worst: Floats, counts: Ints, exceedances: Ints, confidences: Floats
) -> tuple[Floats, Floats, Floats, Floats, Ints]:
    """VaR, CVaR, mean shapes, mean tail losses, and the (row, level) pairs below the threshold."""
    rows, levels = len(counts), len(confidences)
    var, cvar = np.empty((rows, levels)), np.empty((rows, levels))
    shapes, tail_means = np.empty(rows), np.empty(rows)
    below, found = np.empty((rows * levels, 2), np.int64), 0
    scales, weights = np.empty(len(SHAPES)), np.empty(len(SHAPES))
    for row in range(rows):
        k = exceedances[row]
        threshold = worst[row, k]
        unit = worst[row, 0] - threshold
        shapes[row], tail_means[row] = math.nan, threshold
        if k > 0:
            excesses = np.empty(k)
            for i in range(k):
                excesses[i] = (worst[row, i] - threshold) / unit
            _profile_scales(excesses, SHAPES, scales)
            shapes[row] = _weigh(excesses, SHAPES, scales, weights)
            tail_means[row] += unit * _beyond(0.0, scales, weights)[2]
        for level in range(levels):
            rank = counts[row] * (1.0 - confidences[level])
            if rank < k:
                excess, mean_beyond = _invert(rank / k, scales, weights)
                var[row, level] = threshold + unit * excess
                cvar[row, level] = var[row, level] + unit * mean_beyond
            else:
                var[row, level] = cvar[row, level] = math.nan
                if not math.isnan(threshold):
                    below[found, 0], below[found, 1] = row, level
                    found += 1
    return var, cvar, shapes, tail_means, below[:found]


@kernel
def _profile_scales(excesses: Floats, shapes: Floats, scales: Floats) -> None:
    """Solve mean(y / (σ + ξy)) = 1 / (1 + ξ) for every shape at once. Excesses fall from 1.

    The reciprocal of the left side is concave in σ, so Newton's method from below cannot overshoot.
    """
    k = len(excesses)
    for j in range(len(shapes)):
        scales[j] = excesses[k - 1] if shapes[j] > 0 else (1.0 + shapes[j]) / k - shapes[j]
    sums, slopes = np.zeros(len(shapes)), np.zeros(len(shapes))
    for _ in range(100):
        for y in excesses:
            for j in range(len(shapes)):
                inverse = 1.0 / (scales[j] + shapes[j] * y)
                sums[j] += y * inverse
                slopes[j] += y * inverse * inverse
        settled = True
        for j in range(len(shapes)):
            step = sums[j] * ((1.0 + shapes[j]) * sums[j] / k - 1.0) / slopes[j]
            scales[j] += step
            settled &= abs(step) < 1e-7 * scales[j]
            sums[j] = slopes[j] = 0.0
        if settled:
            return


@kernel
def _weigh(excesses: Floats, shapes: Floats, scales: Floats, weights: Floats) -> float:
    """Fill in the weights, and return the mean shape under them."""
    top = -math.inf
    for j in range(len(shapes)):
        theta = shapes[j] / scales[j]
        logs, product = 0.0, 1.0
        for y in excesses:
            product *= 1.0 + theta * y
            if not 1e-250 < product < 1e250:
                logs += math.log(product)
                product = 1.0
        logs += math.log(product)
        prior = -0.5 * ((shapes[j] - PRIOR_MEAN) / PRIOR_DEVIATION) ** 2
        weights[j] = prior - len(excesses) * math.log(scales[j]) - (1.0 + 1.0 / shapes[j]) * logs
        top = max(top, weights[j])
    total, shape = 0.0, 0.0
    for j in range(len(shapes)):
        weights[j] = math.exp(weights[j] - top)
        total += weights[j]
    for j in range(len(shapes)):
        weights[j] /= total
        shape += weights[j] * shapes[j]
    return shape


@kernel
def _beyond(excess: float, scales: Floats, weights: Floats) -> tuple[float, float, float]:
    """The mixture's survival at `excess`, its density, and the survival's integral from there."""
    survival = density = integral = 0.0
    for j in range(len(SHAPES)):
        scale = scales[j] + SHAPES[j] * excess
        if scale > 0:  # a negative shape's tail ends
            part = weights[j] * math.exp(-math.log(scale / scales[j]) / SHAPES[j])
            survival += part
            density += part / scale
            integral += part * scale / (1.0 - SHAPES[j])
    return survival, density, integral


@kernel
def _invert(probability: float, scales: Floats, weights: Floats) -> tuple[float, float]:
    """The excess with this survival, and the mean further excess: Newton's method, bracketed."""
    depth = -math.log(probability)
    low = high = excess = 0.0
    for j in range(len(SHAPES)):
        quantile = scales[j] * math.expm1(SHAPES[j] * depth) / SHAPES[j]
        excess += weights[j] * quantile
        high = max(high, quantile)
    integral = 0.0
    for _ in range(200):
        survival, density, integral = _beyond(excess, scales, weights)
        miss = math.log(survival) + depth
        if abs(miss) < 1e-12:
            break
        low, high = (excess, high) if miss > 0 else (low, excess)
        excess += miss * survival / density
        if not low <= excess <= high:
            excess = 0.5 * (low + high)
    return excess, integral / probability
