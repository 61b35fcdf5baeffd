"""Instruments that trade in only some of their book's bars."""

import numpy as np
import pandas as pd
import pytest

from tests.riskcore.cases.desk import Desk, at


@pytest.mark.parametrize(("correlation", "side"), [(0.95, 1), (0.95, -1), (-0.6, -1), (0.0, 1)])
def test_a_stock_keeps_its_correlation_with_a_coin_that_trades_at_weekends(correlation, side):
    days = pd.date_range(end="2024-03-14", periods=1500)
    first, second = np.random.default_rng(1).normal(0, 0.01, (2, len(days)))
    returns = {"COIN": first, "FUND": correlation * first + np.sqrt(1 - correlation**2) * second}
    moves = pd.DataFrame(returns, days)
    moves.loc[days.day_of_week > 4, "FUND"] = np.nan
    closes = (1 + moves).cumprod()
    closes *= 100 / closes.iloc[-1]
    books = {"desk": {"positions": {"COIN": 1000, "FUND": side * 1000}}}
    books |= {name: {"positions": {name: 1000}} for name in returns}
    desk = Desk(closes, at("2024-03-15 09:00"), calendar="24/7", books=books)
    both, coin, fund = (desk.var(name, method="garch") for name in books)
    implied = side * (both**2 - coin**2 - fund**2) / (2 * coin * fund)
    assert implied == pytest.approx(moves.tail(1000).corr().iloc[0, 1], abs=0.04)
