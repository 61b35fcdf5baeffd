"""The equally weighted volatility of a rolling window."""

import math

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arguments import checked_sample
from riskcore.arrays import Floats
from riskcore.kernel import kernel


def rolling_volatility(returns: ArrayLike, window: int, *, demean: bool = False) -> Floats:
    """The volatility after each return, so that element t is the forecast for return t + 1.

    It is the window's root mean square, or with `demean` its standard deviation over n − 1.
    It is NaN until the window is full.
    """
    if window < 2:
        raise ValueError(f"window is {window}; write 2 bars or more, such as 250")
    return _roll(checked_sample(returns, "returns", at_least=window), window, demean)


@kernel
def _roll(returns: Floats, window: int, demean: bool) -> Floats:
    """Each window is summed afresh: a running sum keeps an outlier's rounding after it leaves."""
    volatilities = np.full(len(returns), np.nan)
    for end in range(window, len(returns) + 1):
        values = returns[end - window : end]
        centre, squares = values.mean() if demean else 0.0, 0.0
        for value in values:
            squares += (value - centre) ** 2
        volatilities[end - 1] = math.sqrt(squares / (window - 1 if demean else window))
    return volatilities
