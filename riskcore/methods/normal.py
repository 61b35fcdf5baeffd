"""Delta-normal: a normal loss with the deviation of the equally weighted window."""

import math

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.books.revaluation import Factors
from riskcore.kernel import kernel
from riskcore.methods.base.method import Figures, Scenarios
from riskcore.model import ModelSettings
from riskcore.tails.normal import normal_rows


def figures(scenarios: Scenarios, confidences: Floats, settings: ModelSettings) -> Figures:
    means, deviations = _moments(scenarios.historical, scenarios.counts)
    var, cvar = normal_rows(deviations, confidences)
    if not settings.normal_mean:
        return Figures(var, cvar)
    if scenarios.bars > 1:
        means += [_missing_drift(scenarios.factors(row)) for row in range(len(means))]
    return Figures(means[:, None] + var, means[:, None] + cvar)


def _missing_drift(factors: Factors) -> float:
    """The scenarios scale the mean return by √K, where it grows with K."""
    drift = factors.returns.mean(axis=1, keepdims=True) * (factors.bars - math.sqrt(factors.bars))
    return float(factors.losses(drift, at_once=True)[0])


@kernel
def _moments(rows: Floats, counts: Ints) -> tuple[Floats, Floats]:
    means, deviations = np.empty(len(counts)), np.empty(len(counts))
    for row in range(len(counts)):
        losses, total, squares = rows[row, : counts[row]], 0.0, 0.0
        for loss in losses:
            total += loss
        mean = total / len(losses)
        for loss in losses:
            squares += (loss - mean) ** 2
        means[row], deviations[row] = mean, math.sqrt(squares / (len(losses) - 1))
    return means, deviations
