"""`calibration` prints these over all the years, which takes minutes."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from riskcore.live.positions import list_positions
from riskcore.validation import kupiec
from tests.riskcore.cases.desk import Desk, at
from tests.riskcore.products.calibration import LEVELS, on_vix, rolled

pytestmark = pytest.mark.slow


@pytest.mark.lengthy
def test_options_on_spx_are_breached_at_their_rate(market_data):
    days, rates = on_vix(market_data, "2016", "2020", volatility_symbol="VIX")
    assert days > 1200
    for book, own in rates.items():
        assert own / (1 - np.array(LEVELS)) == pytest.approx([1, 1], abs=0.4), book


@pytest.mark.parametrize(
    "series", ["ES", *(pytest.param(each, marks=pytest.mark.lengthy) for each in ("ZN", "CL"))]
)
def test_rolled_futures_pass_kupiec_and_breach_no_more_after_a_roll(market_data, series):
    breaches, after_roll = rolled(market_data, series)
    assert after_roll.sum() > 15
    for flags in breaches:
        assert kupiec(len(flags), int(flags.sum()), 0.99).p_value > 0.05
        assert flags[after_roll].sum() <= binom.ppf(0.95, after_roll.sum(), 0.01)


def spy_deltas(market_data):
    """Ours from each option's name and its quote alone, less the file's, which have no carry."""
    rows = pd.read_csv(market_data / "daily" / "spy_options_2021.csv.gz")
    misses = []
    for date, day in list(rows.groupby("timestamp"))[::5]:
        closing, spot = at(f"{date} 15:59:59"), float(day.underlying_price.iloc[0])
        desk = Desk(None, closing, dict.fromkeys(day.symbol, 1))
        desk.tick(closing, SPY=spot, **dict(zip(day.symbol, (day.bid + day.ask) / 2, strict=True)))
        ours = {p.symbol: p.exposure for p in list_positions(desk.engine.view(), "desk").positions}
        misses += list(day.symbol.map(ours) / 100 / spot - day.delta)
    return np.abs(misses)


def test_deltas_agree_with_those_quoted_for_spy(market_data):
    misses = spy_deltas(market_data)
    assert np.median(misses) < 0.002
    assert misses.max() < 0.015
