"""The standard load: 500 simulated symbols, 50 books of 100 positions, 1m and 1d bars."""

from pathlib import Path

import numpy as np
import polars as pl

from riskcore.arrays import Floats
from riskcore.engine.ticks import Ticks
from riskcore.times import DAY, MINUTE

SYMBOLS = tuple(f"S{number:03}" for number in range(500))
BOOKS = 50
POSITIONS = 100

_BARS = 1002  # fills a window of 1,000 returns
_VOLATILITY = {DAY: 0.015, MINUTE: 0.0005}


class StandardLoad:
    """Every symbol's history ends at a price of 100, before `now`."""

    def __init__(self, now: int, seed: int = 0) -> None:
        self._now = now
        self._random = np.random.default_rng(seed)
        self._prices = np.full(len(SYMBOLS), 100.0)

    def write(self, directory: Path) -> Path:
        """Write a configuration and the history that fills its windows. Return the former."""
        lines = ['bars = ["1m", "1d"]', 'history = ["days.csv", "minutes.csv"]']
        for book in range(BOOKS):
            held = self._random.choice(SYMBOLS, POSITIONS, replace=False)
            legs = (f"{name} = {self._random.choice([-100, 100, 200])}" for name in held)
            lines.append(f"books.book{book:02}.positions = {{ {', '.join(legs)} }}")
        self._history(DAY).write_csv(directory / "days.csv")
        self._history(MINUTE).write_csv(directory / "minutes.csv")
        config = directory / "standard.toml"
        config.write_text("\n".join(lines) + "\n")
        return config

    def ticks(self, start: int, stop: int, count: int) -> Ticks:
        """The next ticks, of random symbols, spread evenly over those nanoseconds."""
        self._prices *= 1 + self._shocks(1)[0] * _VOLATILITY[MINUTE] * np.sqrt(
            (stop - start) / MINUTE
        )
        codes = self._random.integers(len(SYMBOLS), size=count)
        times = start + np.arange(count) * ((stop - start) // count)
        return Ticks(SYMBOLS, codes, times, self._prices[codes], 0)

    def _shocks(self, rows: int) -> Floats:
        """Heavy-tailed, with a market factor and unit variance."""
        market = self._random.standard_t(5, (rows, 1))
        return (market + self._random.standard_t(5, (rows, len(SYMBOLS)))) / np.sqrt(10 / 3)

    def _history(self, bar: int) -> pl.DataFrame:
        prices = np.cumprod(1 + _VOLATILITY[bar] * self._shocks(_BARS), axis=0)
        starts = (self._now // bar - _BARS + np.arange(_BARS)) * bar
        return pl.DataFrame(
            {
                "timestamp": np.repeat(starts, len(SYMBOLS)),
                "symbol": SYMBOLS * _BARS,
                "price": (100 * prices / prices[-1]).ravel(),
            }
        )
