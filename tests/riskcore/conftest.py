import numpy as np
import polars as pl
import pytest


@pytest.fixture(scope="session")
def percent_returns(market_data):
    """Reads a price file as each symbol's simple returns, in percent."""

    def read(name):
        prices = pl.read_csv(market_data / name, schema_overrides={"price": pl.Float64})
        return {
            rows["symbol"][0]: 100 * rows["price"].pct_change().drop_nulls().to_numpy()
            for rows in prices.partition_by("symbol")
        }

    return read


@pytest.fixture
def heavy_tailed():
    return np.random.default_rng(7).standard_t(4, 1000)
