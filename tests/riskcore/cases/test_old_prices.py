"""A quiet symbol is told from a dead feed."""

import numpy as np
import pandas as pd
import pytest

from riskcore import make_ticks, reduce_ticks
from riskcore.times import HOUR, MINUTE, SECOND
from tests.riskcore.cases.desk import Desk, at, history_of, invented, limit, table

CLOSES = invented("2024-03-15", A=100.0, B=50.0, HALTED=20.0)
MONDAY = at("2024-03-18 10:00")


def firm(halted=1, **settings):
    books = {
        "firm": {"limits": limit("var", 1e6)},
        "desk": {"parent": "firm", "positions": {"A": 1e4}},
        "sibling": {"parent": "firm", "positions": {"HALTED": halted}},
    }
    return Desk(CLOSES, MONDAY, books=books, **settings).tick(MONDAY, A=100.0, B=50.0, HALTED=20.0)


def test_a_halted_share_denies_only_new_risk_in_itself():
    desk = firm().tick(MONDAY + 61 * SECOND, A=100.0, B=50.0)
    assert (desk.snapshot("firm").status, desk.estimated("firm")) == ("ok", {"HALTED": "old_price"})
    assert desk.snapshot("firm").limits[0].state == "ok"
    assert desk.check(A=100).decision == desk.check("sibling", B=1).decision == "allow"
    assert desk.check(HALTED=1).reason == desk.check("sibling", HALTED=-2).reason == "stale_price"
    assert desk.check("sibling", HALTED=-1).decision == "allow"


@pytest.mark.parametrize("quantity", [4000, -4000])
def test_an_old_prices_risk_widens_with_its_age_even_as_a_hedge(quantity):
    desk, figures = firm(quantity), []
    for age in (30 * SECOND, 61 * SECOND, HOUR, 5 * HOUR):
        figures.append(desk.tick(MONDAY + age, A=100.0, B=50.0).var("firm"))
        assert desk.snapshot("firm").status == "ok"
    assert (np.diff(figures) > 0).all()


def test_a_large_halted_position_makes_its_book_stale():
    desk = firm(10_000).tick(MONDAY + 61 * SECOND, A=100.0, B=50.0)
    snapshot = desk.snapshot("firm")
    assert (snapshot.status, snapshot.coverage) == ("stale", pytest.approx(1 / 1.2))
    assert (desk.check(A=1).reason, desk.check(A=-1).reason) == ("stale_price", "closes_position")


def thin_for_an_hour(**settings):
    desk = firm(10_000, **settings)
    for second in range(30, 3601, 30):
        thin = {"HALTED": 20.0} if second % 600 == 0 else {}
        desk.tick(MONDAY + second * SECOND, A=100.0, B=50.0, **thin)
    return desk


def test_a_silence_that_is_usual_for_a_symbol_is_not_old():
    desk = thin_for_an_hour().restart()
    start = desk.now
    assert desk.tick(start + 9 * MINUTE, A=100.0).estimated("firm") == {}
    assert desk.tick(start + 30 * MINUTE, A=100.0).estimated("firm") == {"HALTED": "old_price"}


def test_an_instruments_own_patience_rules():
    desk = thin_for_an_hour(instruments={"HALTED": {"stale_after": "2m"}})
    assert desk.tick(desk.now + 3 * MINUTE, A=100.0).estimated("firm") == {"HALTED": "old_price"}


@pytest.mark.parametrize("least", [0.9, 0])
def test_a_dead_feed_denies_as_soon_as_stale_after_has_passed(least):
    desk = thin_for_an_hour(feed={"min_coverage": least})
    desk.now += 60 * SECOND
    assert desk.snapshot("sibling").status == "ok"
    desk.now += SECOND
    assert {desk.snapshot(book).status for book in ("firm", "desk", "sibling")} == {"stale"}
    assert desk.check("sibling", HALTED=1).reason == desk.check(A=1).reason == "stale_price"
    assert desk.check(A=-1e4).reason == "closes_position"


def test_one_markets_dead_feed_is_seen_while_another_ticks():
    desk = thin_for_an_hour(instruments={"COIN": {"calendar": "24/7"}})
    assert desk.tick(desk.now + 61 * SECOND, COIN=1.0).snapshot("sibling").status == "stale"


def test_a_hedge_whose_removal_breaks_a_limit_stays_even_on_old_prices():
    desk = Desk(CLOSES, MONDAY, {"A": 1000, "B": -2000}, limit("net", 1e4))
    assert desk.snapshot().status == "stale"
    assert (desk.check(B=2000).reason, desk.check(B=2000).max_quantity) == ("limit_exceeded", 200)
    assert desk.check(A=-1000, B=2000).decision == "allow"


@pytest.mark.slow
def test_beside_six_thin_stocks_a_liquid_desk_trades_on(market_data):
    """Every minute of 3 to 14 June. The thin desk is so large that one old price can matter."""
    thin = table(market_data / "intraday" / "bars1m_us_sparse_2024.csv.gz").tz_localize(None)
    days = pd.bdate_range("2024-05-20", "2024-06-14").drop("2024-05-27")
    minutes = pd.DatetimeIndex(
        np.concatenate(
            [pd.date_range(day + pd.Timedelta("13:30:00"), periods=390, freq="min") for day in days]
        )
    )
    prices = thin.reindex(minutes)
    prices["LIQUID"] = 100 * np.cumprod(
        1 + 5e-4 * np.random.default_rng(0).standard_t(5, len(prices))
    )
    past, live = prices.loc[:"2024-05-31"], prices.loc["2024-06-03":]
    each = 1e7 / 6
    books = {
        "firm": {"limits": limit("var", 1e7)},
        "desk": {"parent": "firm", "positions": {"LIQUID": 1e5}},
        "thin": {"parent": "firm", "positions": {s: float(each / past[s].mean()) for s in thin}},
    }
    desk = Desk(None, 0, books=books, bars=["1m"], methods=["evt"], confidence=[0.99])
    desk.engine.warm_up(history_of(past, "1m"), at("2024-06-01"))
    allowed = []
    for minute, row in zip(live.index, live.to_numpy(), strict=True):
        times, traded = np.full((~np.isnan(row)).sum(), minute.value), ~np.isnan(row)
        ticks = make_ticks(list(live.columns[traded]), times.astype("datetime64[ns]"), row[traded])
        desk.engine.apply(reduce_ticks(ticks, desk.engine.settings.timing, times))
        desk.now = minute.value + 30 * SECOND
        allowed.append(desk.check(LIQUID=10).decision == "allow")
    print(f"allowed {np.mean(allowed):.2%} of {len(allowed)}")
    assert np.mean(allowed) > 0.98
    desk.now = at("2024-06-17 09:31:01")
    assert desk.check(LIQUID=10).reason == "stale_price"
