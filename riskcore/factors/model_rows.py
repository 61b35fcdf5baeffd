"""One instrument's volatility models as a row of a table, and the steps that update rows."""

import numpy as np

from riskcore.arrays import Flags, Floats
from riskcore.records import Records
from riskcore.volatility.garch import garch_step

MODEL = np.dtype(
    [
        ("latest", "f8"),  # the price so far in the open bar, or else the close
        ("traded", "?"),  # in the open bar
        ("upcoming", "f8"),  # its price on a later trading day, while others finish this one
        ("upcoming_day", "i8"),
        ("close", "f8"),
        ("closed_at", "i8"),  # the end of that bar
        ("resumed_at", "i8"),  # the end of the last bar that followed a long silence
        ("weekends", "?"),  # it has traded on one
        ("additive", "?"),  # its returns are price differences
        ("bars", "i8"),  # returns ever seen
        ("refit_at", "i8"),
        ("ewma", "f8"),  # started from zero; `ewma_variances` corrects for that
        ("garch", "f8"),  # the next bar's variance; NaN until the first fit
        ("omega", "f8"),
        ("alpha", "f8"),
        ("beta", "f8"),
        ("gamma", "f8"),  # added to alpha after a fall
        ("mu", "f8"),
        ("phi", "f8"),
        ("mean", "f8"),  # the next bar's expected return
        ("decay", "f8"),  # the EWMA's
        ("floor", "f8"),
        ("squares", "f8"),  # the sum of the window's squared residuals
    ]
)

_FEWEST_FOR_EWMA = 20


def bar_returns(closes: Floats, prices: Floats, additive: Flags) -> Floats:
    if not additive.any():
        simple: Floats = prices / closes - 1
        return simple
    return np.where(additive, prices - closes, prices / np.where(additive, 1.0, closes) - 1)


def rough_residuals(rows: Records, returns: Floats, residuals: Floats) -> Floats:
    """By the EWMA where there is no GARCH yet, so that learning the seasons need not wait."""
    known = (rows["bars"] >= _FEWEST_FOR_EWMA) & (rows["ewma"] > 0)
    variances = np.where(known, rows["ewma"], np.nan) / (1 - rows["decay"] ** (rows["bars"] + 1))
    return np.where(np.isnan(residuals), returns / np.sqrt(variances), residuals)


def restart_ewma(row: np.void, returns: Floats, decay: float) -> None:
    row["decay"] = decay
    row["ewma"] = (1 - decay) * np.sum(returns[::-1] ** 2 * decay ** np.arange(len(returns)))


def next_variance(rows: Records, returns: Floats, steps: Floats | None) -> Floats:
    """A return over several `steps` counts as that many, where that gives the higher variance."""
    parameters = (rows[name] for name in ("omega", "alpha", "beta", "gamma"))
    once = garch_step(rows["garch"], returns - rows["mean"], *parameters)
    if steps is None:
        return once
    beta = np.minimum(rows["beta"], 1 - 1e-9)
    repeats = np.where(steps > 1, (1 - beta**steps) / (1 - beta) - 1, 0.0)
    repeated: Floats = once + np.maximum(once - rows["garch"], 0) * repeats
    return repeated
