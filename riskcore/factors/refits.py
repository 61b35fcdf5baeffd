"""Fitting one instrument's volatility models to its window."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import numpy as np

from riskcore.errors import FitError
from riskcore.factors.model_rows import restart_ewma
from riskcore.factors.windows import Windows
from riskcore.model import VOLATILITY_FLOOR, ModelSettings
from riskcore.records import Records
from riskcore.volatility.ewma import fit_ewma_decay
from riskcore.volatility.garch import fit_garch

# Calls a refit for each instrument, as `map` does. It may run them in any order, or side by side.
RefitRunner = Callable[[Callable[[int], bool], Sequence[int]], Iterable[bool]]
# Called between the parts of long work. It may ask the engine questions, but give it no input.
GiveWay = Callable[[], None]


def refit(table: Records, windows: Windows, settings: ModelSettings, instrument: int) -> bool:
    """Return whether the fit succeeded. It touches nothing of any other instrument."""
    row, held = table[instrument], windows.of(instrument)
    returns, residuals = windows.returns[held], windows.residuals[held]
    row["refit_at"] = row["bars"] + settings.refit_every
    if settings.ewma_lambda == "fit":
        with suppress(FitError):  # for constant returns, which fail the next fit too
            restart_ewma(row, returns, fit_ewma_decay(returns))
    returns = returns / windows.seasons[held]
    # Where most returns are zero the t likelihood has no maximum, and the normal one has.
    mostly_zero = 2 * np.count_nonzero(returns) < len(returns)
    try:
        fit = fit_garch(
            returns,
            mean=settings.mean,
            asymmetric=settings.volatility == "gjr",
            likelihood="normal" if mostly_zero else settings.likelihood,
            variance_targeting=settings.variance_targeting,
        )
    except FitError:
        fitted = False
    else:
        fitted = True
        floor = (VOLATILITY_FLOOR * np.abs(returns).mean()) ** 2
        if np.isnan(row["garch"]):
            residuals[:] = fit.residuals / np.sqrt(np.maximum(fit.variances, floor))
            windows.edits[instrument] += 1
        for name in ("omega", "alpha", "beta", "gamma", "mu", "phi"):
            row[name] = getattr(fit, name)
        row["floor"], row["garch"] = floor, max(fit.next_variance, floor)
        row["mean"] = fit.mu + fit.phi * returns[-1]
    # This sheds the running sum's rounding. A flat window has residuals only from its mean.
    row["squares"] = np.square(residuals).sum() if returns.any() else 0.0
    return fitted
