import pytest

from riskcore.books.stress_settings import StressSettings
from riskcore.engine.settings_changes import position_warnings
from riskcore.explanation.attribution import attribute
from riskcore.explanation.stress import stress, stress_report
from riskcore.explanation.tail import book_tail
from riskcore.methods import METHODS
from tests.riskcore.cases.desk import Desk, at, invented, limit

NOON = at("2024-03-15 12:00")
CLOSES = invented("2024-03-14", USDJPY=150.0, EURUSD=1.1, EURJPY=165.0, A=100.0)
PAIR = {"kind": "fx", "base": "USD", "currency": "JPY"}
YEN = {"kind": "cash", "currency": "JPY"}


def desk_with(positions, limits=None, closes=CLOSES, **settings):
    return Desk(
        closes, NOON, positions, limits, calendar=None, feed={"stale_after": "3d"}, **settings
    )


@pytest.mark.parametrize("terms", [PAIR, {"kind": "fx"}, {"currency": "JPY"}, {}])
@pytest.mark.parametrize("fx", [{}, {"USD/JPY": "USDJPY"}])
def test_long_dollars_against_yen_is_as_risky_as_owing_those_yen(terms, fx):
    desk = desk_with({"USDJPY": 1e7}, limit("gross", 2e7), instruments={"USDJPY": terms}, fx=fx)
    owing = desk_with({"YEN": -1.5e9}, instruments={"YEN": YEN}, fx={"USD/JPY": "USDJPY"})
    assert desk.var() == pytest.approx(owing.var())
    assert desk.var() > 1e5
    snapshot = desk.trade_at(USDJPY=147.0).snapshot()
    assert (snapshot.status, snapshot.value) == ("ok", 0)
    assert (snapshot.pnl_today, snapshot.gross) == pytest.approx((-204_082, 1e7), abs=0.5)
    assert desk.check(USDJPY=1e10).max_quantity == pytest.approx(1e7, abs=1)
    warnings = position_warnings(desk.engine.settings, desk.engine.holdings.ledger)
    assert (desk.estimated(), len(warnings)) == (
        ({}, 0) if terms else ({"USDJPY": "inferred_terms"}, 1)
    )


def test_a_pair_in_the_books_currency_is_a_holding_unless_its_kind_is_given():
    held, paired = (
        desk_with({"EURUSD": 1e6}, instruments={"EURUSD": terms}).trade_at(EURUSD=1.11)
        for terms in ({}, {"kind": "fx"})
    )
    assert (held.snapshot().value, paired.snapshot().value) == pytest.approx((1.11e6, 0))
    assert (held.snapshot().pnl_today, paired.snapshot().pnl_today) == pytest.approx((1e4, 1e4))
    assert (held.var(), held.estimated()) == (pytest.approx(paired.var()), {})


def test_a_cross_gains_in_its_second_currency():
    instruments = {"EURJPY": {"kind": "fx"}, "USDJPY": PAIR}
    desk = desk_with({"EURJPY": 1e6}, instruments=instruments).trade_at(USDJPY=148.0)
    assert desk.snapshot().pnl_today == pytest.approx(0, abs=1e-6)
    desk.fill("EURJPY", -4e5, 166.0)
    desk.trade_at(EURJPY=167.0)
    assert desk.snapshot().pnl_today == pytest.approx((4e5 * 1 + 6e5 * 2) / 148)


def test_a_rate_that_is_not_quoted_goes_through_a_third_currency():
    books = {"desk": {"currency": "EUR", "positions": {"YEN": 1.65e8}}}
    fx = {"USD/JPY": "USDJPY", "EUR/USD": "EURUSD"}
    desk = desk_with({}, books=books, instruments={"YEN": YEN}, fx=fx)
    snapshot = desk.trade_at(USDJPY=151.0, EURUSD=1.11).snapshot()
    worth = 1.65e8 / 151 / 1.11
    assert (snapshot.value, snapshot.pnl_today) == pytest.approx((worth, worth - 1e6))


@pytest.mark.parametrize("closes", [None, CLOSES])
def test_cash_in_the_books_currency_has_no_risk_and_needs_no_price(closes):
    cash = {"CASH": {"kind": "cash"}}
    desk = desk_with({"CASH": 1e6}, limit("var", 1), closes, instruments=cash, methods=[*METHODS])
    desk.fill("CASH", 5e5, 7.0)
    snapshot, view = desk.snapshot(), desk.engine.view(NOON)
    assert (snapshot.status, snapshot.coverage, snapshot.estimated) == ("ok", 1, [])
    assert (snapshot.value, snapshot.gross, snapshot.pnl_today) == (1.5e6, 0, 0)
    assert {each.var for each in snapshot.risk} == {0}
    assert desk.check(CASH=1e9).decision == "allow"
    assert [each.component_var for each in attribute(view, "desk").positions] == [0]
    assert (stress_report(view, "desk").worst, book_tail(view, "desk").observed) == ([], [])


@pytest.mark.parametrize("terms", [{"kind": "cash"}, {}])
def test_cash_beside_shares_changes_no_risk_figure(terms):
    closes, methods = CLOSES.assign(CASH=1.0), [*METHODS]
    alone, beside = (
        desk_with(held, None, closes, instruments={"CASH": terms}, methods=methods).snapshot()
        for held in ({"A": 1000}, {"A": 1000, "CASH": 1e6})
    )
    assert (beside.status, beside.estimated) == ("ok", [])
    assert [r.var for r in beside.risk] == pytest.approx([r.var for r in alone.risk], rel=0.03)


def test_a_stress_tests_default_moves_no_currency_and_no_cash():
    instruments = {"USDJPY": PAIR, "YEN": YEN, "CASH": {"kind": "cash"}}
    desk = desk_with({"USDJPY": 1e6, "YEN": 3e8, "CASH": 5, "A": 10}, instruments=instruments)
    view = desk.engine.view()
    assert stress(view, "desk", StressSettings(default=-0.1)).loss == pytest.approx(100)
    assert stress(view, "desk", StressSettings(shocks={"USDJPY": 0.25})).loss == pytest.approx(2e5)
