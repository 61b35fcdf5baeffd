import polars as pl
import pytest

from riskcore.methods import METHODS
from tests.monitor.backtest.test_backtest import results


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mexico_ipc", "brazil_bovespa"])
def test_every_method_is_judged_on_an_emerging_market_index(market_data, name):
    cases = results(market_data / f"daily/{name}.csv", "--method", "all").filter(confidence=0.99)
    assert len(cases) == 2 * len(METHODS)
    assert cases["observations"].min() > 0.95 * cases["observations"].max() > 5000
    pooled = pl.col("breaches").sum() / pl.col("observations").sum()
    rates = dict(cases.group_by("method").agg(pooled).iter_rows())
    assert all(0.003 < rate < 0.025 for rate in rates.values())
    assert abs(rates["evt"] - 0.01) < abs(rates["ewma"] - 0.01)
