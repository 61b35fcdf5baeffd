"""Engle and Manganelli's dynamic quantile test: could the breaches have been predicted?

The hit h = breach − p is regressed on X: a constant, the last four breaches and the period's VaR.
DQ = h'X(X'X)⁺X'h / p(1 − p) tends to χ²(6), but only once many pairs of close breaches are
expected. The p-value therefore comes from a simulation for the sample's own size.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arguments import check_confidence, checked_forecasts, checked_sample
from riskcore.arrays import Floats

LAGS = 4
FEWEST_EXPECTED_BREACHES = 5
_FEWEST_PERIODS = 50
_DRAWS = 9_999
_SIZE_STEP = 1.05  # sizes this close share one simulation
_ROUNDING = 1e-9


@dataclass(frozen=True, slots=True)
class DynamicQuantile:
    statistic: float
    p_value: float  # 0.0001 at the least


def dynamic_quantile(
    losses: ArrayLike, var: ArrayLike, confidence: float
) -> DynamicQuantile | None:
    """Test losses, oldest first, against a VaR for each or one for all.

    It is None with no breach, or with fewer than 5 expected. A constant VaR is left out of X.
    """
    check_confidence(confidence)
    sample = checked_sample(losses, "losses", at_least=1)
    limits = checked_forecasts(var, "var", len(sample))
    count = len(sample) - LAGS
    if count <= 0:
        return None
    breached, origin = sample > limits, float(limits[LAGS])
    lagged = [breached[LAGS - lag : LAGS - lag + count] for lag in range(LAGS + 1)]
    columns = np.array([np.ones(count), limits[LAGS:] - origin, *lagged])
    return dynamic_quantile_of_sums(columns @ columns.T, origin, confidence)


def dynamic_quantile_of_sums(
    products: Floats, origin: float, confidence: float
) -> DynamicQuantile | None:
    """`products` sums the outer product of (1, VaR − origin, breach, the `LAGS` breaches before).

    `origin` is one of the VaRs. Without it, their variation would be lost in rounding.
    """
    count, breaches, rate = int(products[0, 0]), products[0, 2], 1.0 - confidence
    expected = (count + LAGS) * min(rate, confidence) + _ROUNDING
    if not breaches or count < _FEWEST_PERIODS or expected < FEWEST_EXPECTED_BREACHES:
        return None
    if not np.isfinite(products).all():
        return None
    centred = products - np.outer(products[0], products[0]) / count
    squares = centred.diagonal()
    var_moves = bool(squares[1] > count * (_ROUNDING * origin) ** 2)
    kept = [1] * var_moves + [at for at in range(3, len(squares)) if squares[at] > _ROUNDING]
    explained = (breaches - count * rate) ** 2 / count
    if kept:
        spreads = np.sqrt(squares[kept])
        correlations = centred[np.ix_(kept, kept)] / np.outer(spreads, spreads)
        with_hit = centred[kept, 2] / spreads
        explained += with_hit @ np.linalg.lstsq(correlations, with_hit, rcond=_ROUNDING)[0]
    statistic = float(explained / (rate * confidence))
    size = round(_SIZE_STEP ** round(math.log(count, _SIZE_STEP)))
    below = int(np.searchsorted(_right_model(size, confidence, var_moves), statistic))
    return DynamicQuantile(statistic, (_DRAWS - below + 1) / (_DRAWS + 1))


@lru_cache(maxsize=512)
def _right_model(count: int, confidence: float, var_moves: bool) -> Floats:
    """Sorted draws of DQ under independent breaches, at a cost that does not grow with `count`.

    The regressors are nearly uncorrelated, so each adds its own term. Breaches are binomial. Given
    their number, the pairs at each lag are hypergeometric, and the VaR's term is a scaled χ²(1).
    """
    random, rate = np.random.default_rng(0), 1.0 - confidence
    breaches = random.binomial(count, rate, _DRAWS)
    pairs = random.hypergeometric(breaches, count - breaches, breaches, (LAGS, _DRAWS))
    squares = breaches * (1.0 - breaches / count)
    explained = (breaches - count * rate) ** 2 / count
    explained += ((pairs - breaches**2 / count) ** 2).sum(axis=0) / np.maximum(squares, _ROUNDING)
    if var_moves:
        explained += squares / count * random.chisquare(1, _DRAWS)
    draws: Floats = np.sort(explained / (rate * confidence))
    return draws
