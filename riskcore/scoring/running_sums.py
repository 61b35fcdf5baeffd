"""Sums of fixed size from which a backtest's dynamic quantile tests and comparisons are made.

They are no part of the engine's state. `riskcore.validation` has the same arithmetic on arrays.
"""

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.kernel import kernel
from riskcore.records import Records
from riskcore.validation.comparison import BLOCKS
from riskcore.validation.dynamic import LAGS

QUANTILE, FZ0 = 0, 1

# One book, method and confidence.
CASE = np.dtype(
    [
        ("observations", "i8"),
        ("recent", "i8"),  # bit k is set if there was a breach k observations before the last
        ("transitions", "i8", (2, 2)),  # [previous breached][this one breached]
        ("fz0", "f8"),  # NaN once a period has had no FZ0 loss
        ("origin", "f8"),
        ("products", "f8", (LAGS + 3, LAGS + 3)),  # the upper triangle
    ]
)
# One method's loss less the headline's, at one confidence and by one loss.
DIFFERENCES = np.dtype(
    [("count", "i8"), ("doublings", "i8"), ("unit", "f8"), ("sums", "f8", (BLOCKS,))]
)


@kernel
def add_period(
    cases: Records,
    differences: Records,
    books: Ints,
    var: Floats,
    cvar: Floats,
    losses: Floats,
    levels: Floats,
) -> None:
    """Add a judgement to `cases[book, method, level]` and `differences[..., loss]`.

    `differences` has no column for the headline, and a last row for the average over books.
    """
    methods = var.shape[1]
    pooled = np.zeros((methods - 1, len(levels), 2, 3))  # books, difference and unit
    for row in range(len(books)):
        book, loss = books[row], losses[row]
        for level in range(len(levels)):
            rate = 1.0 - levels[level]
            first_var, first_quantile, first_fz0 = np.nan, np.nan, np.nan
            for method in range(methods):
                limit, mean = var[row, method, level], cvar[row, method, level]
                if np.isnan(limit):
                    continue
                breach = 1 if loss > limit else 0
                quantile = (breach - rate) * (loss - limit)
                fz0 = np.nan
                if 0 < mean < np.inf:
                    fz0 = (limit + breach * (loss - limit) / rate) / mean + np.log(mean) - 1.0
                _add_case(cases[book, method, level], limit, breach, fz0)
                if method == 0:
                    first_var, first_quantile, first_fz0 = limit, quantile, fz0
                    continue
                scale = 0.5 * (limit + first_var)
                for kind in (QUANTILE, FZ0):
                    if kind == FZ0:
                        difference, unit = fz0 - first_fz0, 1.0
                    elif scale > 0:
                        difference = (quantile - first_quantile) / scale
                        unit = first_quantile / scale
                    else:
                        continue
                    if np.isfinite(difference):
                        _add_difference(
                            differences[book, method - 1, level, kind], difference, unit
                        )
                        pooled[method - 1, level, kind, 0] += 1.0
                        pooled[method - 1, level, kind, 1] += difference
                        pooled[method - 1, level, kind, 2] += unit
    for method in range(methods - 1):
        for level in range(len(levels)):
            for kind in (QUANTILE, FZ0):
                count = pooled[method, level, kind, 0]
                if count:
                    _add_difference(
                        differences[-1, method, level, kind],
                        pooled[method, level, kind, 1] / count,
                        pooled[method, level, kind, 2] / count,
                    )


@kernel
def _add_case(case: np.void, var: float, breach: int, fz0: float) -> None:
    seen, products = case["observations"], case["products"]
    if seen:
        case["transitions"][case["recent"] & 1, breach] += 1
    recent = (case["recent"] << 1 | breach) & ((2 << LAGS) - 1)
    case["recent"], case["observations"] = recent, seen + 1
    case["fz0"] += fz0
    if seen < LAGS:
        return
    if seen == LAGS:
        case["origin"] = var
    moved = var - case["origin"]
    products[0, 0] += 1.0
    products[0, 1] += moved
    products[1, 1] += moved * moved
    for lag in range(LAGS + 1 if recent else 0):
        if recent >> lag & 1:
            products[0, 2 + lag] += 1.0
            products[1, 2 + lag] += moved
            for other in range(lag, LAGS + 1):
                products[2 + lag, 2 + other] += recent >> other & 1


@kernel
def _add_difference(differences: np.void, difference: float, unit: float) -> None:
    sums = differences["sums"]
    if differences["count"] >> differences["doublings"] == BLOCKS:
        for block in range(BLOCKS // 2):
            sums[block] = sums[2 * block] + sums[2 * block + 1]
        sums[BLOCKS // 2 :] = 0.0
        differences["doublings"] += 1
    sums[differences["count"] >> differences["doublings"]] += difference
    differences["count"] += 1
    differences["unit"] += unit
