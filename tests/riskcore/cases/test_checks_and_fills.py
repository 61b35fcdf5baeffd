"""Baskets that fill in part, fills that are taken back, and questions that change nothing."""

from itertools import permutations

import pytest

from riskcore import Fill, Positions
from riskcore.books import recent_fills
from riskcore.limits.reservations import Reservation, Reservations
from riskcore.markets.actions import corporate_action
from tests.riskcore.cases.desk import Desk, at, invented, limit

CLOSES = invented("2024-03-15", KO=50.0, PEP=100.0, C=10.0, D=10.0, E=10.0)
NOON = at("2024-03-18 12:00")
PAIR = {"KO": 1e6, "PEP": -5e5}


def trading(positions=None, limits=None, **settings):
    return Desk(CLOSES, NOON, positions, limits, **settings).trade_at(NOON, **CLOSES.iloc[-1])


@pytest.mark.parametrize("others", [{}, {"C": 10, "D": -10, "E": 10}])
def test_each_leg_of_a_reserved_basket_may_fill_alone_unless_all_or_none(others):
    desk, held = trading(limits=limit("net", 1e6)), Reservations()
    decision = desk.reserve(held, PAIR | others)
    assert (decision.reason, decision.max_fraction) == ("limit_exceeded", pytest.approx(0.02, 0.01))
    assert decision.limits[0].after_reserved == pytest.approx(5e7, rel=1e-4)
    assert desk.reserve(held, PAIR | others, all_or_none=True).decision == "allow"


def test_a_held_basket_that_is_all_or_none_takes_only_its_net():
    desk, held = trading(limits=limit("net", 1e6)), Reservations()
    held.add(Reservation("desk", "pair", PAIR, 0, NOON * 2, all_or_none=True))
    assert desk.reserve(held, {"C": 2e5}).max_quantity == 1e5
    fill = Fill("1", "desk", "KO", 1e6, 50.0, reservation="pair")
    desk.book(fill), held.use(fill, 1)
    assert desk.reserve(held, {"C": 1}).decision == "deny"


def test_a_hedged_book_can_be_closed_whole_but_no_more_than_once():
    desk, held = trading(PAIR, limit("net", 1e6)), Reservations()
    desk.now = at("2024-03-18 13:00")
    closing = {symbol: -quantity for symbol, quantity in PAIR.items()}
    assert desk.reserve(held, closing).decision == "allow"
    held.add(Reservation("desk", "out", closing, 0, NOON * 2))
    assert desk.reserve(held, closing).reason == "stale_price"


WRONG = Fill("f-1", "desk", "KO", 100, 500.0)
BUST = Fill("c-1", "desk", cancels="f-1")
MENDED = Fill("c-1", "desk", "KO", 80, 49.0, cancels="f-1")
BUST_OF_MENDED = Fill("c-2", "desk", cancels="c-1")


@pytest.mark.parametrize(
    ("messages", "value", "pnl"),
    [((WRONG, BUST), 0, 0), ((WRONG, MENDED), 4000, 80), ((WRONG, MENDED, BUST_OF_MENDED), 0, 0)],
)
def test_a_fill_is_busted_or_corrected_once_in_any_order(messages, value, pnl):
    desk = trading()
    state = desk.engine.state()
    for order in permutations(messages):
        desk.engine = type(desk.engine)(desk.engine.settings, state)
        for message in (*order, *order):
            desk.restart().book(message)
        assert desk.book(Fill("c-9", "desk", cancels="f-1"))[0].reason == "already_cancelled"
        assert (desk.snapshot().value, desk.snapshot().pnl_today) == pytest.approx((value, pnl))


def test_a_bust_that_comes_first_says_that_it_waits():
    (event,) = trading().book(BUST)
    assert (event.type, event.cancels) == ("cancellation_waiting", "f-1")


def test_only_a_remembered_fill_of_the_same_book_can_be_cancelled(monkeypatch):
    monkeypatch.setattr(recent_fills, "CANCELLABLE_FILLS", 3)
    desk = trading(books={"desk": {}, "other": {}})
    for _ in range(5):
        desk.fill("KO", 1, 50.0)
    desk.restart().book(Positions("p", "other", {}))
    attempts = (("desk", "f-2"), ("desk", "p"), ("other", "f-3"), ("desk", "f-3"))
    events = [desk.book(Fill("c", book, cancels=fill)) for book, fill in attempts]
    reasons = [event.reason for each in events for event in each]
    assert reasons == ["not_cancellable", "not_cancellable", "wrong_book"]
    assert desk.snapshot().value == 200


def test_a_bust_on_a_later_day_returns_the_cash_in_new_shares():
    desk = trading()
    desk.book(WRONG)
    assert desk.snapshot().pnl_today == -45_000
    desk.book(corporate_action("KO", "split", "2024-03-19", 2))
    assert desk.trade_at(at("2024-03-19 10:00"), KO=25.0).snapshot().value == 5000
    desk.book(BUST)
    assert (desk.snapshot().value, desk.snapshot().pnl_today) == (0, 45_000)


def test_a_busted_fill_no_longer_marks_a_symbol_that_never_ticked():
    desk = trading()
    desk.fill("UNSEEN", 10, 17.0), desk.fill("UNSEEN", 10, 170.0)
    desk.book(Fill("c", "desk", cancels="f-2"))
    assert (desk.snapshot().value, desk.snapshot().pnl_today) == (170, 0)


@pytest.mark.parametrize("fields", [{}, {"quantity": 1, "cancels": "f"}, {"cancels": "x"}])
def test_half_a_fill_is_refused(fields):
    with pytest.raises(ValueError, match=r"bust|own id"):
        Fill("x", "desk", **fields)


def test_no_question_and_no_restart_changes_a_later_figure():
    def after(between):
        methods, horizons = ["evt", "gpd", "gev", "monte_carlo"], ["1d", "5d"]
        desk = trading({"KO": 1e4, "C": 3e4}, limit("var", 1e6), methods=methods, horizons=horizons)
        desk.fill("PEP", 5000, 100.0)
        between(desk)
        between(desk.trade_at(PEP=88.0))
        return desk.trade_at(KO=49.0).snapshot()

    quiet = after(lambda _: None)
    for between in (Desk.snapshot, Desk.restart, lambda desk: desk.check(KO=1)):
        assert after(between) == quiet
