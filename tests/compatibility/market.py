"""Simulated prices: liquid symbols that trade round the clock, with no gaps and no wild prints."""

import numpy as np

SYMBOLS = ("AAA", "BBB", "CCC", "DDD")

_DAILY_VOLATILITY = 0.008


def simulate(days, per_day, ends):
    """Rows of symbol, time and price, each in the middle of its share of the day."""
    count, random = days * per_day, np.random.default_rng(1)
    step = np.timedelta64(86_400 // per_day, "s")
    times = np.datetime64(ends, "s") - step * np.arange(count, 0, -1) + step // 2
    common, own = random.standard_t(8, (count, 1)), random.standard_t(8, (count, len(SYMBOLS)))
    returns, variance = 0.52 * common + 0.69 * own, np.ones(len(SYMBOLS))
    for row in returns:  # GARCH, so that the fits have a clear optimum
        row *= np.sqrt(variance)
        variance = 0.1 + 0.12 * row**2 + 0.78 * variance
    prices = 100 * np.cumprod(1 + returns * _DAILY_VOLATILITY / per_day**0.5, axis=0)
    return [
        [symbol, f"{time}Z", round(price, 4)]
        for time, row in zip(times, prices.tolist(), strict=True)
        for symbol, price in zip(SYMBOLS, row, strict=True)
    ]


def as_messages(rows):
    return [{"symbol": symbol, "timestamp": time, "price": price} for symbol, time, price in rows]


def write_history(path, rows):
    lines = (f"{symbol},{time},{price}\n" for symbol, time, price in rows)
    path.write_text("symbol,timestamp,price\n" + "".join(lines))
