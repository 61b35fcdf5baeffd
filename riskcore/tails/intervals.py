"""How far sampling error alone could move a VaR."""

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.tails.mixture import mixture_rows


def var_interval_rows(
    rows: Floats, counts: Ints, confidences: Floats, fraction: float
) -> tuple[Floats, Floats]:
    """[row, confidence]: the ends of a 95% interval, as multiples of the VaR."""
    var, cvar, _ = mixture_rows(rows, counts, confidences, fraction)
    error = (cvar - var) / np.sqrt(counts[:, None] * (1 - confidences))
    spread = 1.96 * error / np.where(var > 0, var, np.nan)
    return np.exp(-spread), np.exp(spread)
