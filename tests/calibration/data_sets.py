"""The real prices that the methods are judged on, and the books that hold them."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from monitor.files.source import read_ticks

STOCKS, MARKETS, INTRADAY, OTHER = "Daily stocks", "Other daily markets", "Intraday", "Other"


@dataclass(frozen=True)
class DataSet:
    """`select` takes the rows of the first file, and gives those to use."""

    name: str
    group: str
    files: tuple[str, ...]
    settings: dict = field(default_factory=dict)
    select: Callable[[pd.DataFrame], pd.DataFrame] | None = None
    books: Callable[[list[str]], dict] | None = None
    as_history: bool = False  # each day comes as history, with its highs and lows

    def read(self, data):
        paths = [data / name for name in self.files]
        if not self.select:
            return read_ticks(paths, extremes=self.as_history)
        with tempfile.TemporaryDirectory() as directory:
            self.select(pd.read_csv(paths[0])).to_csv(
                path := Path(directory) / "p.csv", index=False
            )
            return read_ticks([path])


def usual_books(symbols):
    """Each symbol both ways; all in equal weights; half against the rest; neighbours as pairs."""
    books = {
        f"{symbol}:{side}": {symbol: value}
        for symbol in symbols
        for side, value in (("long", 1.0), ("short", -1.0))
    }
    if len(symbols) > 1:
        books["equal"] = dict.fromkeys(symbols, 1 / len(symbols))
        books |= {f"{a}-{b}": {a: 1.0, b: -1.0} for a, b in list(pairwise(symbols))[::2]}
    if len(symbols) > 3:
        books["long/short"] = {s: (-1.0) ** at / len(symbols) for at, s in enumerate(symbols)}
    return books


def seeded_books(symbols):
    """Ten books of 3 to 10 stocks, of which every second is long and short."""
    random, books = np.random.default_rng(0), {}
    for number in range(10):
        held = random.choice(symbols, random.integers(3, 11), replace=False).tolist()
        weights = random.uniform(0.5, 1.5, len(held)) * (-1.0) ** (number * np.arange(len(held)))
        books[f"seeded {number}"] = dict(zip(held, weights.tolist(), strict=True))
    return books


def _among(part):
    return lambda rows: rows[rows.symbol.isin(sorted(set(rows.symbol))[part])]


def _adjusted(rows):
    return rows[["timestamp", "symbol", "adj_close"]].rename(columns={"adj_close": "price"})


def _from_percent_returns(rows):
    dates = pd.bdate_range("1984-01-03", periods=len(rows)).strftime("%Y-%m-%d")
    prices = np.exp(rows.iloc[:, 0].cumsum() / 100)
    return pd.DataFrame({"timestamp": dates, "symbol": "DEMGBP", "price": prices})


_TWENTY, _QUARTER_HOURS = ("daily/us_20_stocks.csv.gz",), ("intraday/bars15m_us_equities.csv.gz",)
_MINUTES = {"bars": ["1m"]}
_SPLITS = {
    "calendar": "XNYS",
    "instruments": {
        "AAPL": {"splits": {"2020-08-31": 4}},
        "TSLA": {"splits": {"2020-08-31": 5, "2022-08-25": 3}},
    },
}

SEEDED = DataSet("Ten seeded books", OTHER, _TWENTY, books=seeded_books)
DATA_SETS = (
    DataSet("20 US stocks, the first ten", STOCKS, _TWENTY, select=_among(slice(10))),
    DataSet("20 US stocks, the other ten", STOCKS, _TWENTY, select=_among(slice(10, None))),
    DataSet("16 US stocks", STOCKS, ("daily/us_16_stocks_ohlc.csv.gz",), select=_adjusted),
    DataSet("KO and MCD", STOCKS, ("daily/ko_mcd_1996_2006.csv",)),
    DataSet("NASDAQ", MARKETS, ("daily/nasdaq_1996_2006.csv",)),
    DataSet("Mexico", MARKETS, ("daily/mexico_ipc.csv",)),
    DataSet("Brazil", MARKETS, ("daily/brazil_bovespa.csv",)),
    DataSet("World indices and FX", MARKETS, ("daily/world_indices_fx.csv.gz",)),
    # A book of constant value cannot hold a negative price, of which WTI has one.
    DataSet("Oil", MARKETS, ("daily/eia_oil.csv",), select=lambda rows: rows[rows.price > 0]),
    DataSet(
        "SPX and VIX",
        MARKETS,
        ("daily/spx_vix.csv.gz",),
        select=lambda rows: rows[rows.symbol.isin(["SPX", "VIX"])],
    ),
    DataSet("DEM/GBP", MARKETS, ("daily/dem2gbp_returns.csv",), select=_from_percent_returns),
    DataSet("Crypto, 1m", INTRADAY, ("intraday/bars1m_crypto_202502.csv.gz",), _MINUTES),
    DataSet("Equities, 15m", INTRADAY, _QUARTER_HOURS, {"bars": ["15m"], **_SPLITS}),
    DataSet(
        "Thin stocks, 1m",
        INTRADAY,
        ("intraday/bars1m_us_sparse_2024.csv.gz",),
        {**_MINUTES, "calendar": "XNYS"},
    ),
    DataSet("FX quotes, 1m", INTRADAY, ("intraday/quotes_fx_201405.csv.gz",), _MINUTES),
    DataSet(
        "US trades, 1m",
        INTRADAY,
        tuple(f"intraday/trades_us_2013100{day}.csv.gz" for day in "789"),
        {**_MINUTES, "calendar": "XNYS"},
    ),
    DataSet("Equities, 1d from closes", OTHER, _QUARTER_HOURS, _SPLITS),
    DataSet(
        "Equities, 1d with 15m bars",
        OTHER,
        _QUARTER_HOURS,
        {"bars": ["15m", "1d"], "horizons": ["1d"], **_SPLITS},
    ),
    DataSet(
        "16 US stocks with highs and lows",
        OTHER,
        ("daily/us_16_stocks_ohlc.csv.gz",),
        as_history=True,
    ),
    DataSet("20 US stocks, 10d", OTHER, _TWENTY, {"horizons": ["10d"]}),
    DataSet(
        "World indices and FX, 10d",
        OTHER,
        ("daily/world_indices_fx.csv.gz",),
        {"horizons": ["10d"]},
        books=lambda symbols: usual_books(symbols) | {"N225-SPX": {"N225": 1.0, "SPX": -1.0}},
    ),
    SEEDED,
)
