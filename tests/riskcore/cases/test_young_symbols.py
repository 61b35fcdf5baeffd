"""A young or never-seen symbol is estimated, and weighs on its book only as its size does."""

import numpy as np
import pytest

from riskcore import Fill, Positions
from riskcore.methods import METHODS
from tests.riskcore.cases.desk import FIVE, Desk, at, invented, limit, worth
from tests.support.markets import figure

EVENING = at("2024-03-15 18:00")
CLOSES = invented("2024-03-15", A=100.0, B=50.0, NEW=20.0)


def cut(closes, symbol, kept):
    closes = closes.copy()
    closes.iloc[: len(closes) - kept, closes.columns.get_loc(symbol)] = np.nan
    return closes


@pytest.mark.parametrize("kept", [260, 30, 1])
def test_one_share_of_a_young_stock_moves_var_by_less_than_its_price(stocks, kept):
    closes = stocks([*FIVE, "RRC"], "2021-06-30")
    held, price = worth(2e6, closes, FIVE), float(closes["RRC"].iloc[-1])
    desk = Desk(cut(closes, "RRC", kept), at("2021-06-30 18:00"), held, limit("var", 280_000))
    before = desk.var()
    assert before == pytest.approx(272_032, abs=1)
    assert (
        desk.check(AAPL=10_000).reason == desk.check(AAPL=10_000, RRC=1).reason == "limit_exceeded"
    )
    desk.fill("RRC", 1, price)
    assert abs(desk.var() - before) < price < 17
    assert desk.snapshot().status == "ok"
    assert desk.estimated() == {"RRC": "short_history" if kept > 250 else "young"}


def young_amd(stocks, *hedges):
    closes = stocks(["AMD", "MSFT"], "2022-06-29")
    held = worth(1e7, closes, ["AMD"]) | worth(-1e7, closes, hedges)
    now, instruments = at("2022-06-29 18:00"), {"AMD": {"proxy": "MSFT"}}
    return Desk(cut(closes, "AMD", 30), now, held, instruments=instruments), closes.iloc[-1]


def test_a_young_stock_hedged_with_its_proxy_keeps_risk_of_its_own(stocks):
    desk, _ = young_amd(stocks, "MSFT")
    assert 0.7 < desk.var() / 794_195 < 2
    assert (desk.snapshot().status, desk.snapshot().coverage) == ("ok", 1)
    assert desk.estimated() == {"AMD": "proxied"}


def test_a_young_stocks_own_fall_raises_its_var(stocks):
    desk, last = young_amd(stocks)
    before = desk.var()
    desk.trade_at(at("2022-06-30 11:00"), AMD=0.7 * last["AMD"], MSFT=last["MSFT"])
    assert before < desk.var()
    assert 0.7 < desk.var() / 1_679_741 < 2


def test_a_fall_on_a_symbols_first_day_raises_its_var():
    desk = Desk(CLOSES, EVENING, {"IPO": 1000}).trade_at(at("2024-03-18 11:00"), IPO=20.0)
    before = desk.var()
    assert desk.trade_at(IPO=14.0).var() > before


@pytest.mark.parametrize("horizon", ["1d", "5d"])
def test_every_method_keeps_its_figures_beside_one_share_never_seen(horizon):
    held = {"A": 1e5, "B": -1e5}
    desk = Desk(CLOSES, EVENING, held, methods=list(METHODS), horizons=[horizon])
    before = [each.var for each in desk.snapshot().risk]
    desk.fill("UNSEEN", 1, 17.0)
    assert [each.var for each in desk.snapshot().risk] == pytest.approx(before, abs=17)


def test_a_share_never_seen_is_marked_at_its_fill_and_can_be_closed():
    books = {
        "firm": {"limits": limit("var", 1e6)},
        "desk": {"parent": "firm", "positions": {"A": 1e4}},
    }
    desk = Desk(CLOSES, EVENING, books=books)
    desk.fill("UNSEEN", 1, 17.0)
    firm = desk.restart().snapshot("firm")
    assert (firm.status, firm.value) == ("ok", pytest.approx(1e6 + 17))
    assert firm.coverage == pytest.approx(1e6 / (1e6 + 17))
    assert desk.estimated("firm") == {"UNSEEN": "fill_price"}
    assert [desk.check(UNSEEN=n).decision for n in (-1, -2, 1)] == ["allow", "deny", "deny"]
    decision = desk.check(A=1)
    assert (decision.decision, decision.estimated) == ("allow", firm.estimated)
    assert desk.trade_at(at("2024-03-18 10:00"), A=100.0, UNSEEN=19.0).snapshot().pnl_today == 2


def test_a_little_with_no_price_at_all_leaves_the_figures_and_a_lot_does_not():
    desk = Desk(CLOSES, EVENING, {"A": 1e4}, limit("net", 2e6))
    before = desk.var()
    desk.book(Positions("p-1", "desk", {"A": 1e4, "GONE": -5}))
    snapshot = desk.snapshot()
    assert (snapshot.status, desk.estimated()) == ("ok", {"GONE": "no_price"})
    assert before < desk.var() < before + 500
    assert all(each.doubtful for each in snapshot.risk)  # for it may be far dearer than A
    assert (snapshot.value, snapshot.limits[0].value) == pytest.approx((1e6, 1e6 + 500))
    desk.trade_at(at("2024-03-18 15:00"), A=100.0).trade_at(at("2024-03-19 10:00"), A=100.0)
    assert figure(desk.snapshot()).observations == 1
    priced = Desk(None, desk.now)
    priced.engine = desk.engine
    assert not figure(priced.restart().trade_at(GONE=90.0).snapshot()).doubtful
    desk.book(Positions("p-2", "desk", {"A": 1e4, "GONE": -5000}))
    assert (desk.snapshot().reason, desk.var()) == ("no price yet for GONE", None)
    assert [desk.check(**each).reason for each in ({"A": 1}, {"GONE": 5000})] == [
        "warming",
        "closes_position",
    ]


@pytest.mark.parametrize(("least", "status"), [(0.9, "warming"), (0.5, "ok"), (1, "warming")])
def test_below_the_least_coverage_a_book_is_warming_and_takes_no_new_risk(least, status):
    held, feed = {"A": 800, "NEW": 1000}, {"min_coverage": least}
    desk = Desk(cut(CLOSES, "NEW", 20), EVENING, held, limit("var", 1e6), feed=feed)
    snapshot = desk.snapshot()
    assert (snapshot.status, snapshot.coverage) == (status, pytest.approx(0.8))
    assert (desk.var() is None) == (least == 1)
    assert desk.check(B=1).reason == ("within_limits" if status == "ok" else "warming")


def test_a_whole_book_can_be_closed_while_its_model_warms_up():
    desk = Desk(CLOSES.tail(20), EVENING, {"A": 100, "B": -50}, limit("var", 1e3))
    assert desk.snapshot().status == "warming"
    assert desk.check(A=-100, B=50).decision == "allow"
    assert desk.check(A=-100).reason == "closes_position"
    assert desk.check(A=-101).reason == desk.check(A=-100, B=-1).reason == "warming"


def test_a_tiny_position_on_other_days_does_not_change_a_books_scenarios():
    closes = CLOSES.asfreq("D")
    closes["COIN"] = invented("2024-03-15", len(closes), COIN=10.0)["COIN"].to_numpy()
    instruments = {"COIN": {"calendar": "24/7"}}
    plain, beside = (
        Desk(closes, at("2024-03-15 21:00"), {"A": 1e5, **extra}, instruments=instruments).var()
        for extra in ({}, {"COIN": 1})
    )
    assert beside == pytest.approx(plain, abs=10)


def test_a_price_that_no_book_holds_does_not_size_an_unpriced_share():
    desk = Desk(CLOSES, EVENING, {"A": 1e4, "GONE": 1})
    before = desk.var()
    assert desk.tick(DEAR=450_000.0).var() == before


@pytest.mark.parametrize("fx", [{}, {"USD/EUR": "USDEUR"}])
def test_one_share_in_a_currency_with_no_rate_stops_nothing(fx):
    instruments = {"E": {"currency": "EUR"}}
    desk = Desk(CLOSES, EVENING, {"A": 1e4}, limit("loss", 1e5), instruments=instruments, fx=fx)
    before = desk.snapshot().pnl_today
    for change in (Fill("f", "desk", "E", 1, 10.0), Fill("c", "desk", cancels="f")):
        desk.book(change)
        assert (desk.snapshot().status, desk.snapshot().pnl_today) == ("ok", before)
        assert desk.estimated() == ({} if change.cancels else {"E": "no_price"})
        assert desk.check(A=1).decision == "allow"


def test_a_corrected_fill_leaves_nothing_of_its_price_in_an_unticked_symbol():
    mended, right = (Desk(CLOSES, EVENING, {"A": 1e4, "IPO": 5}) for _ in range(2))
    mended.fill("IPO", 100, 1.0)
    mended.book(Fill("c", "desk", "IPO", 100, 100.0, cancels="f-1"))
    right.fill("IPO", 100, 100.0)
    assert mended.snapshot() == right.snapshot()
    assert mended.trade_at(IPO=101.0).snapshot() == right.trade_at(IPO=101.0).snapshot()


@pytest.mark.parametrize("method", ["evt", "garch", "ewma"])
def test_a_tiny_position_at_a_hundred_times_its_price_moves_var_by_a_few_times_its_value(method):
    desk = Desk(CLOSES, EVENING, {"A": 1e4, "B": 0.2})
    before = desk.trade_at(at("2024-03-18 11:00"), A=100.0, B=50.0).var(method=method)
    desk.tick(B=5000.0).tick(at("2024-03-18 11:00:40"), B=5000.0)
    assert desk.estimated() == {"B": "suspected_split"}
    assert before < desk.var(method=method) < before + 3 * 1000
