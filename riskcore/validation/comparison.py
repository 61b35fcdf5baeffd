"""Diebold and Mariano's test of whether two methods have the same expected loss.

The statistic is the mean difference in loss over its standard error. The variance allows for
heteroskedasticity and autocorrelation by batch means: the periods are cut into G ≤ 32 consecutive
blocks, with sums Sⱼ and lengths nⱼ, and Var(mean) = G/(G − 1) Σ(Sⱼ − nⱼ mean)² / n². The statistic
is Student's t with G − 1 degrees of freedom. Unlike Newey and West's lags, the blocks can be kept
as running sums without knowing n.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arguments import check_confidence, checked_forecasts, checked_sample
from riskcore.arrays import Floats
from riskcore.validation.losses import fz0_scores, quantile_scores

BLOCKS = 32
FEWEST_EXPECTED_BREACHES = 10
_FEWEST_PERIODS = 100
_ROUNDING = 1e-9


@dataclass(frozen=True, slots=True)
class DieboldMariano:
    observations: int  # periods that both methods forecast
    difference: float | None  # negative if the method's loss is below its rival's
    statistic: float | None = None
    p_value: float | None = None  # two-sided


def diebold_mariano(
    losses: ArrayLike,
    var: ArrayLike,
    rival_var: ArrayLike,
    confidence: float,
    *,
    cvar: ArrayLike | None = None,
    rival_cvar: ArrayLike | None = None,
) -> DieboldMariano:
    """Compare a method with a rival by quantile loss or, given both CVaRs, by FZ0 loss.

    Each period's quantile losses are divided by the mean of its two VaRs, and `difference` is a
    fraction of the rival's. A period is left out if a forecast is NaN, or a divisor not positive.
    There is no p-value with fewer than 10 breaches expected, or if the difference never varies.
    """
    check_confidence(confidence)
    if (cvar is None) != (rival_cvar is None):
        raise ValueError("only one of cvar and rival_cvar is given; give both, or neither")
    sample = checked_sample(losses, "losses", at_least=1)
    given = {"var": var, "rival_var": rival_var, "cvar": cvar, "rival_cvar": rival_cvar}
    forecasts = np.array(
        [
            checked_forecasts(values, name, len(sample), gaps=True)
            for name, values in given.items()
            if values is not None
        ]
    )
    both = np.isfinite(forecasts).all(axis=0)
    sample, limits, means = sample[both], forecasts[:2, both], forecasts[2:, both]
    if cvar is None:
        scales = limits.mean(axis=0)
        kept = scales > 0
        own, rival = quantile_scores(sample[kept], limits[:, kept], confidence) / scales[kept]
    else:
        kept = (means > 0).all(axis=0)
        own, rival = fz0_scores(sample[kept], limits[:, kept], means[:, kept], confidence)
    count = len(own)
    sums = np.bincount(np.arange(count) // _block_length(count), own - rival).astype(np.float64)
    unit = float(rival.sum()) if cvar is None else count
    return diebold_mariano_of_sums(sums, count, unit, count, confidence)


def diebold_mariano_of_sums(
    sums: Floats, count: int, unit: float, longest: int, confidence: float
) -> DieboldMariano:
    """`sums` holds `count` differences, in blocks of the least power of two that fits `BLOCKS`.

    Their total is reported as a fraction of `unit`. Where they are averages over books, only the
    `longest` book's periods count towards the expected breaches, since books may breach together.
    """
    total = float(sums.sum())
    if not (count and unit > 0 and math.isfinite(total)):
        return DieboldMariano(count, None)
    expected = longest * (1.0 - confidence) + _ROUNDING
    if longest < _FEWEST_PERIODS or expected < FEWEST_EXPECTED_BREACHES:
        return DieboldMariano(count, total / unit)
    length = _block_length(count)
    lengths = np.minimum(count - np.arange(0, count, length), length)
    blocks = len(lengths)
    residuals = sums[:blocks] - lengths * (total / count)
    error = math.sqrt(blocks / (blocks - 1) * float(residuals @ residuals))
    if not error > _ROUNDING * unit:
        return DieboldMariano(count, total / unit)
    from scipy.special import stdtr  # slow to import

    statistic = total / error
    p_value = 2.0 * float(stdtr(float(blocks - 1), -abs(statistic)))
    return DieboldMariano(count, total / unit, statistic, p_value)


def _block_length(count: int) -> int:
    return 1 << (max(count - 1, 0) // BLOCKS).bit_length()
