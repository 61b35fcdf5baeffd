"""The firm load: 5,000 symbols, and 500 books of 100 positions under one parent.

The books and the firm have a daily VaR limit, and 9% of the minute bars are missing.
"""

from pathlib import Path

import msgspec
import tomli_w

from benchmarks.loads.standard import METHODS, StandardLoad, as_table
from riskcore.feed.ticks import Ticks
from riskcore.settings import EngineSettings
from riskcore.times import DAY, MINUTE

FIRM = "firm"
MISSING = 0.09


class FirmLoad(StandardLoad):
    """It has a book for each ten symbols."""

    def __init__(self, now: int, symbols: int = 5000, seed: int = 0) -> None:
        super().__init__(now, seed, symbols)
        self._bars += 120  # so that the windows are full despite the missing bars
        self.symbols = self._symbols
        books = {
            name: {"positions": positions, "parent": FIRM, "limits": _limits(2e5)}
            for name, positions in self.books(symbols // 10).items()
        }
        self.desks = list(books)
        self._document = {
            "bars": ["1m", "1d"],
            "methods": METHODS,
            "feed": {"max_symbols": max(symbols, 10_000)},
            "books": {FIRM: {"limits": _limits(2e4 * symbols)}, **books},
        }

    def settings(self) -> EngineSettings:
        return msgspec.convert(self._document, EngineSettings)

    def write(self, directory: Path) -> Path:
        files = {"days.parquet": DAY, "minutes.parquet": MINUTE}
        for name, bar in files.items():
            as_table(self.history(bar)).write_parquet(directory / name)
        config = directory / "firm.toml"
        config.write_text(tomli_w.dumps({"history": list(files), **self._document}))
        return config

    def history(self, bar: int) -> Ticks:
        ticks = super().history(bar)
        if bar == DAY:
            return ticks
        kept = (self._random.random(len(ticks)) >= MISSING) | (ticks.times == ticks.times[-1])
        return Ticks(ticks.symbols, ticks.codes[kept], ticks.times[kept], ticks.prices[kept], bar)


def _limits(most: float) -> dict[str, dict[str, object]]:
    return {"var": {"measure": "var", "max": most}}
