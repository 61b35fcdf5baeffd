"""Filtered scenarios over a horizon. Past one bar they come from simulated paths."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.revaluation import Factors
from riskcore.kernel import kernel
from riskcore.methods.base.method import Scenarios
from riskcore.volatility.multiscale import compound

PATHS = 5000

PARAMETERS = ("garch", "mean", "omega", "alpha", "beta", "gamma", "floor", "mu", "phi")


def filtered_losses(scenarios: Scenarios, seed: int) -> tuple[Floats, Ints]:
    """The losses [book, scenario], and how many each book has."""
    if scenarios.bars == 1:
        return scenarios.filtered, scenarios.counts
    losses = np.array(list(scenarios.simulated(lambda factors: [path_shocks(factors, seed)])))
    return losses, np.full(len(losses), PATHS)


def path_shocks(factors: Factors, seed: int) -> Floats:
    """[factor, path]: compounded returns, each factor under its own variance and mean recursion.

    At each step all the factors take their residuals from the same past bar.
    """
    rows = (_places(factors.bars, seed) * len(factors.ends)).astype(np.uint32)
    # Their sample mean would otherwise add up over the steps, into a drift that the model lacks.
    centred = factors.residuals - factors.residuals.mean(axis=1, keepdims=True)
    if adapted := factors.adapted:
        shocks = compound(centred, rows, adapted.levels, adapted.leverage, factors.additive.copy())
    else:
        parameters = np.column_stack([factors.models[name] for name in PARAMETERS])
        shocks = _compound(centred, rows, parameters, factors.additive.copy())
    scaled: Floats = shocks * factors.bar_scales[:, None]
    return np.where(factors.additive[:, None], scaled, np.maximum(scaled, -1.0))


@lru_cache(maxsize=4)
def _places(bars: int, seed: int) -> Floats:
    """[step, path], from 0 to 1: evenly spaced and shuffled, so each step uses all bars alike."""
    random = np.random.default_rng(seed)
    return random.permuted((np.arange(PATHS) + random.random((bars, 1))) / PATHS, axis=1)


@kernel
def _compound(
    residuals: Floats, rows: NDArray[np.uint32], parameters: Floats, additive: Flags
) -> Floats:
    paths = rows.shape[1]
    shocks = np.zeros((len(residuals), paths))
    variances, means, drawn = np.empty(paths), np.empty(paths), np.empty(paths)
    for factor in range(len(residuals)):
        variance, mean, omega, alpha, beta, gamma, floor, mu, phi = parameters[factor]
        lowest, compounding = (-np.inf, 0.0) if additive[factor] else (-1.0, 1.0)
        past, total = residuals[factor], shocks[factor]
        for path in range(paths):
            variances[path], means[path] = variance, mean
        for step in range(len(rows)):
            chosen = rows[step]
            for path in range(paths):  # on its own, so that the next loop vectorizes
                drawn[path] = past[chosen[path]]
            for path in range(paths):
                error = math.sqrt(variances[path]) * drawn[path]
                move = max(means[path] + error, lowest)
                total[path] += move * (1.0 + compounding * total[path])
                reaction = alpha + gamma if error < 0 else alpha
                following = omega + reaction * error * error + beta * variances[path]
                variances[path], means[path] = max(following, floor), mu + phi * move
    return shocks
