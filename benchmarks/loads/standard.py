"""The standard load: 500 simulated symbols, 50 books of 100 positions, 1m and 1d bars."""

import os
from pathlib import Path

import numpy as np
import polars as pl

from riskcore.arrays import Floats
from riskcore.feed.ticks import Ticks
from riskcore.settings import DEFAULT_METHODS
from riskcore.times import DAY, MINUTE

SYMBOLS = tuple(f"S{number:03}" for number in range(500))
BOOKS = 50
POSITIONS = 100
# HEADLINE=evt_adaptive puts that method before the default ones.
METHODS = [*filter(None, [os.environ.get("HEADLINE")]), *DEFAULT_METHODS]

_BARS = 1002  # fills a window of 1,000 returns
_VOLATILITY = {DAY: 0.015, MINUTE: 0.0005}


def as_table(ticks: Ticks) -> pl.DataFrame:
    symbols = pl.Series(ticks.symbols).gather(ticks.codes)
    return pl.DataFrame({"timestamp": ticks.times, "symbol": symbols, "price": ticks.prices})


class StandardLoad:
    """Every symbol's history ends at a price of 100, before `now`."""

    def __init__(self, now: int, seed: int = 0, symbols: int = len(SYMBOLS)) -> None:
        self._now = now
        self._random = np.random.default_rng(seed)
        self._symbols = tuple(f"S{number:03}" for number in range(symbols))
        self._prices = np.full(symbols, 100.0)
        self._bars = _BARS

    def write(self, directory: Path) -> Path:
        """Write a configuration and the history that fills its windows. Return the former."""
        lines = [
            'bars = ["1m", "1d"]',
            'history = ["days.csv", "minutes.csv"]',
            f"methods = {METHODS}",
        ]
        for book, positions in self.books(BOOKS).items():
            legs = (f"{name} = {quantity}" for name, quantity in positions.items())
            lines.append(f"books.{book}.positions = {{ {', '.join(legs)} }}")
        for name, bar in (("days.csv", DAY), ("minutes.csv", MINUTE)):
            as_table(self.history(bar)).write_csv(directory / name)
        config = directory / "standard.toml"
        config.write_text("\n".join(lines) + "\n")
        return config

    def books(self, count: int) -> dict[str, dict[str, int]]:
        return {
            f"book{book:02}": {
                str(name): int(self._random.choice([-100, 100, 200]))
                for name in self._random.choice(self._symbols, POSITIONS, replace=False)
            }
            for book in range(count)
        }

    def history(self, bar: int) -> Ticks:
        prices = np.cumprod(1 + _VOLATILITY[bar] * self._shocks(self._bars), axis=0)
        starts = (self._now // bar - self._bars + np.arange(self._bars)) * bar
        codes = np.tile(np.arange(len(self._symbols)), self._bars)
        times = np.repeat(starts, len(self._symbols))
        return Ticks(self._symbols, codes, times, (100 * prices / prices[-1]).ravel(), bar)

    def ticks(self, start: int, stop: int, count: int) -> Ticks:
        """The next ticks, of random symbols, spread evenly over those nanoseconds."""
        self._prices *= 1 + self._shocks(1)[0] * _VOLATILITY[MINUTE] * np.sqrt(
            (stop - start) / MINUTE
        )
        codes = self._random.integers(len(self._symbols), size=count)
        times = start + np.arange(count) * ((stop - start) // count)
        return Ticks(self._symbols, codes, times, self._prices[codes], 0)

    def _shocks(self, rows: int) -> Floats:
        """Heavy-tailed, with a market factor and unit variance."""
        market = self._random.standard_t(5, (rows, 1))
        return (market + self._random.standard_t(5, (rows, len(self._symbols)))) / np.sqrt(10 / 3)
