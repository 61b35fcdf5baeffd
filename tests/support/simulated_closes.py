"""A file of fat-tailed daily closes."""

import numpy as np
import polars as pl


def write_simulated_closes(path, days):
    """`days` gives each symbol's number of prices."""
    random = np.random.default_rng(7)
    frames = [
        pl.DataFrame(
            {
                "timestamp": np.datetime64("2015-01-01") + np.arange(count),
                "symbol": symbol,
                "price": 100 * np.cumprod(1 + 0.01 * random.standard_t(4, count)),
            }
        )
        for symbol, count in days.items()
    ]
    pl.concat(frames).sort("timestamp", maintain_order=True).write_csv(path)
    return path
