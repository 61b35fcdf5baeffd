"""After downtime a start catches up on its history, and the gap is never today's P&L."""

import numpy as np
import pytest

from riskcore import make_ticks
from riskcore.markets.actions import Correction
from riskcore.times import DAY, SECOND
from tests.riskcore.cases.desk import FIVE, Desk, at, history_of, invented, worth
from tests.support.markets import figure

BACK = at("2020-03-16 09:30:05")


def figures(desk):
    return [(each.var, each.cvar) for each in desk.snapshot().risk]


@pytest.fixture
def march(stocks):
    closes = stocks(FIVE, "2020-03-13")
    return closes, worth(2e6, closes, FIVE), closes.iloc[-1].to_dict()


@pytest.mark.parametrize("stopped", ["never ticked", "11:00", "15:59:58", "ticked before"])
def test_a_restart_on_newer_history_gives_the_figures_of_a_fresh_start(march, stopped):
    closes, held, last = march
    fresh = Desk(closes, BACK, held).trade_at(BACK, **last)
    if ":" in stopped:
        desk = Desk(closes.loc[:"2020-03-05"], at("2020-03-06 09:00"), held)
        desk.trade_at(at(f"2020-03-06 {stopped}"), **(closes.loc["2020-03-06"] * 1.001))
    else:
        desk = Desk(closes.loc[:"2020-03-06"], at("2020-03-06 18:00"), held)
    if stopped == "ticked before":
        desk.trade_at(BACK - 4 * SECOND, **last)
    assert desk.restart().warm_up(closes, BACK) == 5
    snapshot = desk.trade_at(BACK, **last).snapshot()
    assert (snapshot.status, snapshot.pnl_today, snapshot.estimated) == ("ok", 0, [])
    assert np.allclose(figures(desk), figures(fresh), rtol=1e-9)
    assert desk.var() == pytest.approx(1_228_632, rel=1e-4)


@pytest.mark.parametrize("running", [False, True])
def test_a_week_that_no_history_fills_is_reported_and_is_not_todays_pnl(march, running):
    closes, held, last = march
    desk = Desk(closes.loc[:"2020-03-05"], at("2020-03-06 09:00") if running else BACK, held)
    if running:
        desk.trade_at(at("2020-03-06 15:59"), **closes.loc["2020-03-06"]).restart()
    assert desk.trade_at(BACK, **last).snapshot().pnl_today == 0
    assert desk.estimated() == dict.fromkeys(FIVE, "history_gap")
    desk.restart().trade_at(at("2020-03-16 12:00"), **last | {"KO": 0.99 * last["KO"]})
    assert desk.snapshot().pnl_today == pytest.approx(-20_000, abs=1)
    assert sorted(event.symbol for event in desk.told("history_gap")) == sorted(FIVE)


def test_a_halted_stocks_move_on_reopening_is_todays_pnl():
    desk = Desk(invented("2024-03-15", A=100.0, B=50.0), at("2024-03-18 09:00"), {"B": 1000})
    for day in (18, 19, 20):
        desk.trade_at(at(f"2024-03-{day} 12:00"), A=100.0)
    assert desk.trade_at(B=40.0).snapshot().pnl_today == -10_000
    assert not desk.told("history_gap")


def test_a_fill_before_the_first_tick_after_a_long_gap_is_in_that_days_pnl():
    desk = Desk(invented("2024-01-15", A=100.0), at("2024-03-18 09:45"), {"A": 10})
    desk.fill("A", 100, 119.0)
    assert desk.restart().trade_at(A=120.0).snapshot().pnl_today == 100
    assert desk.trade_at(at("2024-03-19 10:00"), A=121.0).snapshot().pnl_today == 110


def test_an_unchanged_history_does_not_overrule_what_has_ticked_since():
    closes, noon = invented("2024-03-18", A=100.0), at("2024-03-18 12:00")
    desk = Desk(closes, noon, {"A": 1000}).trade_at(at("2024-03-18 15:59"), A=103.0)
    before = desk.trade_at(at("2024-03-19 10:00"), A=104.0).snapshot()
    assert desk.restart().warm_up(closes, desk.now) == 0
    assert desk.snapshot() == before
    assert before.pnl_today == 1000


@pytest.mark.parametrize("adjusted", [False, True])
def test_a_split_during_downtime_is_applied_once(adjusted):
    plain = invented("2024-03-15", A=100.0)
    raw = plain.copy()
    raw.loc[:"2024-03-11"] *= 4
    instruments, now = {"A": {"splits": {"2024-03-12": 4}}}, at("2024-03-18 10:00")
    desk = Desk(raw.loc[:"2024-03-07"], at("2024-03-08 09:00"), {"A": 250}, instruments=instruments)
    desk.trade_at(at("2024-03-08 15:59"), **raw.loc["2024-03-08"])
    desk.restart().warm_up(plain if adjusted else raw, now)
    fresh = Desk(plain, now, {"A": 1000}).trade_at(now, A=101.0)
    snapshot = desk.trade_at(now, A=101.0).snapshot()
    assert (snapshot.value, snapshot.pnl_today) == pytest.approx((101_000, 1000))
    assert desk.var() == pytest.approx(fresh.var(), rel=1e-4)


def doubtful(desk):
    return {each.doubtful for each in desk.snapshot().risk}


def trade_days(desk, closes):
    for day, prices in closes.iterrows():
        desk.trade_at(at(f"{day.date()} 15:59"), **prices)
        yield day


@pytest.mark.parametrize("last", ["2020-03-06", "2020-03-12"])
def test_figures_are_doubtful_until_a_gap_has_faded_and_are_then_near_the_true_ones(stocks, last):
    closes = stocks(FIVE, "2020-07-31")
    held, later = worth(2e6, closes, FIVE), closes.loc["2020-03-16":]
    desk, whole = (Desk(closes.loc[:day], BACK, held) for day in (last, "2020-03-13"))
    doubts = []
    for _ in zip(trade_days(desk, later), trade_days(whole, later), strict=True):
        doubts.append(doubtful(desk) == {True})
        assert desk.estimated() == (dict.fromkeys(FIVE, "history_gap") if doubts[-1] else {})
        low, high = figure(desk.snapshot()).var_interval
        assert doubts[-1] or low < whole.var() < high
    assert doubts == [True] * 51 + [False] * (len(later) - 51)


@pytest.mark.parametrize("means", ["history", "corrections"])
def test_only_filling_all_of_a_gap_ends_the_doubt_early(stocks, means):
    closes = stocks(FIVE, "2020-03-19")
    desk = Desk(closes.loc[:"2020-03-06"], BACK, worth(2e6, closes, FIVE))
    list(trade_days(desk, closes.loc["2020-03-16":]))

    def correct(dates):
        for (date, symbol), price in closes.loc[dates].stack().items():
            desk.book(Correction(symbol, date.value // DAY, price * 1.001))

    correct(["2020-03-13", "2020-03-18"])
    assert doubtful(desk.restart()) == {True}
    if means == "history":
        desk.warm_up(closes.loc[:"2020-03-13"], desk.now)
    else:
        correct(slice("2020-03-09", "2020-03-12"))
    assert (doubtful(desk), desk.estimated()) == ({False}, {})


@pytest.mark.parametrize("adjusted", [False, True])
@pytest.mark.parametrize("known", ["before the open", "late", "after the first price"])
def test_a_history_that_ends_before_a_split_gives_no_profit_on_either_basis(known, adjusted):
    closes, put = invented("2024-03-14", A=200.0, B=50.0), "A240621P00200000"
    terms = {put: {"implied_volatility": 0.3}}
    declared = terms | {"A": {"splits": {"2024-03-15": 2}}}
    evening, morning = at("2024-03-14 18:00"), at("2024-03-15 09:31")

    def desk_with(instruments):
        return Desk(closes, evening, {"A": 100, put: -10}, instruments=instruments)

    expected = desk_with(declared).trade_at(morning, A=100.0).tick(morning + 3600 * 10**9, A=100.0)
    desk = desk_with(declared if known == "after the first price" else terms)
    if known != "before the open":
        desk.trade_at(morning, A=100.0)
    vendors = closes / [2 if adjusted else 1, 1.0001]
    desk.restart(instruments=declared).warm_up(vendors, morning + 60 * 10**9)
    desk.trade_at(A=100.0).tick(morning + 3600 * 10**9, A=100.0)

    held = desk.engine.holdings.ledger.accounts["desk"].positions
    assert held == {"A": 200, "A240621P00100000": -20}
    assert desk.snapshot().pnl_today == pytest.approx(expected.snapshot().pnl_today, abs=1)
    assert desk.var() == pytest.approx(expected.var(), rel=0.02)


def test_a_close_beside_that_days_shorter_bars_is_not_old_while_the_market_is_shut():
    closes, evening = invented("2024-03-14", A=200.0), at("2024-03-14 20:00")
    minutes = (at("2024-03-14 09:30") + np.arange(390) * 60 * 10**9).astype("datetime64[ns]")
    prices = 200 + np.random.default_rng(0).normal(0, 0.1, 390)
    desk = Desk(None, evening, {"A": 100}, bars=["1m", "1d"])
    bars = make_ticks(["A"] * 390, minutes, prices, spacing="1m")
    desk.engine.warm_up([*history_of(closes), bars], evening)
    snapshot = desk.snapshot()
    assert (snapshot.status, snapshot.value, snapshot.price_age_seconds) == ("ok", 20_000, 60)


def test_a_split_is_applied_at_its_first_price_however_long_the_grace():
    terms, closes = {"A": {"splits": {"2024-03-15": 2}}}, invented("2024-03-14", A=200.0, B=50.0)
    desk = Desk(
        closes, at("2024-03-14 18:00"), {"A": 100}, instruments=terms, feed={"grace": "30m"}
    )
    desk.trade_at(at("2024-03-15 09:15"), B=50.0).trade_at(at("2024-03-15 09:31"), A=100.0)
    assert desk.engine.holdings.ledger.accounts["desk"].positions == {"A": 200}
    assert (desk.snapshot().value, desk.snapshot().pnl_today) == (20_000, 0)
