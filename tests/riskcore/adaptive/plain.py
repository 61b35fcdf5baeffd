"""The manual's equations of `evt_adaptive` in plain Python, and simulated markets to try it on."""

import numpy as np

from riskcore import mixture_risk

METHOD = "evt_adaptive"


def instrument_filter(returns, leverage):
    """The residuals, and the next bar's σ."""
    averages, floor, residuals = [0.0] * 4, 0.0, []
    for n, x in enumerate(returns, 1):
        before = max(sum(averages) / 4, floor / 4)
        for k, (memory, tilt) in enumerate(zip((4, 32, 256, 2048), (1, 1, 0, 0), strict=True)):
            averages[k] += max(1 / memory, 1 / n) * (abs(x) - tilt * leverage * x - averages[k])
        floor += max(1 / 1000, 1 / n) * (abs(x) - floor)
        after = max(sum(averages) / 4, floor / 4)
        residuals.append(x / (before if n > 20 else after))
    return np.array(residuals), after


def book_risk(returns, exposures, confidence, window, leverage=0.5):
    """From returns [bar, instrument]."""
    filtered = [instrument_filter(column, leverage) for column in returns.T]
    losses = -sum(
        w * sigma * z[-window:] for w, (z, sigma) in zip(exposures, filtered, strict=True)
    )
    squares = np.minimum(np.abs(losses), 8 * np.abs(losses).mean()) ** 2
    a = b = m = squares.mean()
    scales = []
    for square in squares:
        scales.append(np.sqrt(0.5 * m + 0.1 * a + 0.4 * b))
        a, b = a + (square - a) / 2, b + (square - b) / 32
    today = np.sqrt(0.5 * m + 0.1 * a + 0.4 * b)
    return today * np.array(mixture_risk(losses / scales, confidence, 0.06))


def clustered_walk(days, steps, seed):
    """Prices [day, step], and each day's true deviation."""
    random, levels = np.random.default_rng(seed), np.zeros(days)
    for day in range(1, days):
        levels[day] = 0.95 * levels[day - 1] + 0.15 * random.standard_normal()
    deviations = 0.01 * np.exp(levels)
    moves = deviations[:, None] * random.standard_normal((days, steps)) / np.sqrt(steps)
    return 100 * np.exp(moves.cumsum()).reshape(days, steps), deviations
