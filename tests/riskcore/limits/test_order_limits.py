"""Limits on one trade, on one symbol and on the fall of P&L, and the trading states."""

from itertools import product
from random import Random

import numpy as np
import pytest

from riskcore import Fill, Positions
from riskcore.books.trading import Restriction
from riskcore.limits.check import check_trades
from riskcore.limits.proposal import Ticket
from riskcore.limits.reservations import Reservation, Reservations
from riskcore.live.outages import NO_OUTAGES
from riskcore.times import SECOND
from tests.riskcore.cases.desk import Desk, at, invented, limit
from tests.riskcore.engine.plain_ledger import ONE_DAY, Market

CLOSES = invented("2024-03-15", KO=50.0, PEP=100.0, ES=5000.0, SAP=200.0, EURUSD=1.25, BTC=60_000.0)
PRICES = CLOSES.iloc[-1].round(6).to_dict()
NOON = at("2024-03-18 12:00")
CALL = {"option": "call", "underlying": "KO", "strike": 50, "expiry": "2024-09-20"}
INSTRUMENTS = {
    "ES": {"kind": "future", "multiplier": 50},
    "BTC": {"kind": "future", "inverse": True, "multiplier": 100},
    "SAP": {"currency": "EUR"},
    "CALL": CALL | {"multiplier": 100, "implied_volatility": 0.2},
}


def trading(positions=None, limits=None, **settings):
    settings |= {"instruments": INSTRUMENTS, "fx": {"EUR/USD": "EURUSD"}}
    return Desk(CLOSES, NOON, positions, limits, **settings).trade_at(NOON, **PRICES)


def send(desk, *tickets):
    trades = {}
    for symbol, quantity, *_ in tickets:
        trades[symbol] = trades.get(symbol, 0) + quantity
    view = desk.engine.view(desk.now)
    return check_trades(view, "desk", trades, {}, tickets=[Ticket(*each) for each in tickets])


def holding(**orders):
    return Reservations(
        Reservation("desk", name, trades, 0, NOON * 2) for name, trades in orders.items()
    )


@pytest.mark.parametrize(
    ("symbol", "most"), [("KO", 20_000), ("ES", 4), ("SAP", 4000), ("BTC", 10_000)]
)
@pytest.mark.parametrize("side", [1, -1])
def test_an_order_is_sized_in_the_books_currency_with_its_multiplier(symbol, most, side):
    desk = trading(limits=limit("order_value", 1e6))
    assert desk.check(**{symbol: side * most}).reason == "within_limits"
    slip = desk.check(**{symbol: side * most * 10})
    assert (slip.reason, slip.max_quantity) == ("limit_exceeded", side * most)
    assert slip.limits[0].after == pytest.approx(1e7)


def test_no_part_of_one_contract_is_offered():
    assert trading(limits=limit("order_value", 2e5)).check(ES=-1).max_quantity == 0


def test_a_slip_is_denied_although_it_closes_or_hides_behind_its_opposite():
    desk = trading({"KO": 1e5}, limit("order_value", 1e6))
    assert desk.check(KO=-1e5).max_quantity == -20_000
    hidden = send(desk, ("PEP", 1e5), ("PEP", -99_999))
    assert (hidden.decision, hidden.limits[0].after) == ("deny", pytest.approx(1e7))
    assert send(desk, ("KO", 15_000), ("KO", 15_000), ("PEP", 9000)).decision == "allow"


@pytest.mark.parametrize("symbol", ["KO", "ES", "SAP", "BTC"])
def test_a_price_is_compared_as_it_is_quoted(symbol):
    desk, live = trading(limits=limit("price_band", 0.05)), PRICES[symbol]
    for price in (None, live * 0.95, live * 1.05):
        assert send(desk, (symbol, 1, price)).decision == "allow"
    for ratio in (0.94, 1.06, 10, 0, -1):
        wrong = send(desk, (symbol, -3, live * ratio))
        assert (wrong.reason, wrong.max_quantity) == ("limit_exceeded", 0)
        assert wrong.limits[0].after == pytest.approx(abs(ratio - 1))
    assert send(desk, (symbol, 1, float("nan"))).reason == "bad_request"


def test_an_options_price_is_compared_with_its_own():
    desk = trading({"CALL": 1}, limit("price_band", 0.05))
    live = desk.snapshot().value / 100
    assert 2.5 < live < 3.5
    assert send(desk, ("CALL", 1, live * 1.04)).decision == "allow"
    assert send(desk, ("CALL", 1, PRICES["KO"])).decision == "deny"


def test_an_old_price_does_not_keep_a_position_from_being_closed():
    desk = trading({"KO": 100}, limit("price_band", 0.05))
    desk.tick(at("2024-03-18 14:00"), PEP=100.0)
    assert send(desk, ("KO", -100, 40.0)).reason == "closes_position"
    assert send(desk, ("KO", 100, 50.0)).reason == "stale_price"


def test_options_count_towards_the_position_in_their_underlying():
    alone = trading({"CALL": 100}, limit("gross", 1e9)).snapshot().gross
    desk = trading({"KO": 10_000, "CALL": 100, "PEP": -6000}, limit("position", 1e6))
    assert desk.snapshot().limits[0].value == pytest.approx(5e5 + alone)
    assert desk.check(KO=1e5).max_quantity == (5e5 - alone) // 50
    assert desk.check(PEP=-1e5).max_quantity == -4000
    assert desk.check(PEP=1e5).max_quantity == 16_000


def test_a_position_over_its_limit_may_shrink_but_makes_no_room_for_another():
    desk = trading({"KO": 40_000, "PEP": 100}, limit("position", 1e6))
    assert desk.check(KO=-1).reason == "reduces_violation"
    assert desk.check(PEP=-100).reason == "closes_position"
    assert desk.check(KO=1).decision == desk.check(KO=-1, PEP=15_000).decision == "deny"


@pytest.mark.parametrize("seed", range(20))
def test_a_position_limit_holds_whichever_reserved_orders_fill(seed):
    random, symbols = Random(seed), ["KO", "PEP"]
    held = {symbol: random.randint(-5000, 5000) for symbol in symbols}
    orders = [(random.choice(symbols), random.randint(-1200, 1200)) for _ in range(4)]
    desk = trading(held, limit("position", 1e6))
    reserved = holding(**{f"r{n}": dict([order]) for n, order in enumerate(orders)})
    symbol, side = random.choice(symbols), random.choice([1, -1])
    outcomes = [
        held[symbol]
        + sum(q * fills for (s, q), fills in zip(orders, way, strict=True) if s == symbol)
        for way in product([0, 1], repeat=len(orders))
    ]
    most = min(1e6 / PRICES[symbol] - side * each for each in outcomes)
    assert desk.reserve(reserved, {symbol: side * 1e5}).max_quantity == side * most


def test_a_parents_position_nets_its_children():
    books = {
        "firm": {"limits": limit("position", 1e6)},
        "desk": {"parent": "firm", "positions": {"KO": 30_000}},
        "other": {"parent": "firm", "positions": {"KO": -25_000}},
    }
    assert trading(books=books).check(KO=1e5).max_quantity == 15_000


def drawdown(desk):
    return desk.snapshot().limits[0].value


def test_a_drawdown_runs_from_the_days_peak_through_a_restart():
    desk = trading({"KO": 1000}, limit("drawdown", 900))
    assert drawdown(desk.tick(KO=49.8)) == pytest.approx(200)
    assert drawdown(desk.tick(KO=51.0).restart().tick(KO=50.6)) == pytest.approx(400)
    assert desk.check(PEP=1).decision == "allow"
    desk.tick(KO=50.05)
    assert (desk.snapshot().pnl_today, drawdown(desk)) == pytest.approx((50, 950))
    assert desk.snapshot().limits[0].state == "violated"
    assert (desk.check(PEP=1).decision, desk.check(KO=-1).reason) == ("deny", "reduces_violation")
    assert drawdown(desk.tick(at("2024-03-19 10:00"), KO=50.0)) == pytest.approx(50)


def family(**more):
    books = {"desk": {"limits": limit("drawdown", 900)}, "idle": {"parent": "desk"}}
    return books | {"own": {"parent": "desk", "positions": {"KO": 1000}}} | more


@pytest.mark.parametrize(
    ("change", "held"),
    [
        (lambda desk: desk.book(Positions("p", "own", {"KO": 1000})), 1000),
        (lambda desk: desk.book(Positions("p", "idle", {})), 1000),
        (lambda desk: desk.book(Positions("p", "own", {"KO": 10})), 10),
        (lambda desk: desk.book(Positions("p", "idle", {"KO": 4000})), 5000),
        (lambda desk: desk.restart(books=family(new={"parent": "desk"})), 1000),
        (lambda desk: desk.restart(books=family(own=family()["own"] | {"parent": "idle"})), 1000),
        (lambda desk: desk.restart(books=family(new=family()["own"])), 2000),
    ],
)
def test_restated_positions_neither_clear_a_drawdown_nor_add_to_it(change, held):
    desk = trading(books=family()).tick(KO=51.0).tick(KO=50.4)
    change(desk)
    assert drawdown(desk) == pytest.approx(600)
    assert drawdown(desk.tick(KO=50.3)) == pytest.approx(600 + held / 10)
    assert desk.engine.day_so_far(["desk"])[0].positions_replaced == (held != 1000)


@pytest.mark.parametrize("typed", [5.04, 504.0, 50.0])
@pytest.mark.parametrize("corrected", [False, True])
def test_a_mistyped_fill_that_is_taken_back_leaves_no_peak(typed, corrected):
    desk = trading(books=family()).tick(KO=51.0).tick(KO=50.4)
    desk.fill("KO", 500, typed, "own")
    stale = desk.engine.journal.untold(with_peaks=True)
    for _ in range(30):
        desk.fill("PEP", 1, 100.0, "own")
    terms = ("KO", 500, 50.4) if corrected else ()
    desk.restart().book(Fill("right", "own", *terms, cancels="f-1"))
    desk.book(stale)
    assert drawdown(desk) == pytest.approx(600)


def test_a_parent_that_may_only_reduce_cannot_sell_what_a_child_holds():
    desk = trading(books=family())
    desk.engine.heed(lambda: NO_OUTAGES, lambda: {"desk": Restriction("reduce_only", "by Kim")})
    assert (desk.check(KO=-1000).reason, desk.check("own", KO=-1000).decision) == (
        "reduce_only",
        "allow",
    )


@pytest.mark.parametrize("seed", range(6))
def test_each_markets_part_of_a_peak_lasts_as_long_as_its_day(seed):
    """Against the whole path of prices, over a holiday in Tokyo and one in New York and London."""
    random, codes = Random(seed), {"KO": "XNYS", "SONY": "XTKS", "VOD": "XLON"}
    prices, held = dict.fromkeys(codes, 100.0), {"KO": 1000, "SONY": -700, "VOD": 1200}
    instruments = {symbol: {"calendar": code} for symbol, code in codes.items()}
    markets = {s: Market.exchange(code, "2024-03-01", "2024-04-30") for s, code in codes.items()}
    first, last = [("2024-03-18", "2024-03-22"), ("2024-03-26", "2024-04-03")][seed % 2]
    start, closes = at(f"{first} 18:00"), invented(first, **prices)
    desk = Desk(closes, start, held, limit("drawdown", 1e6), instruments=instruments)
    path = []  # the moves, each with its symbol and trading day
    for now in range(start // SECOND + 600, at(last) // SECOND, 5400):
        if not (trading := [s for s in codes if markets[s].is_open(now)]):
            continue
        moved = {symbol: prices[symbol] * random.uniform(0.995, 1.005) for symbol in trading}
        path.append([(s, markets[s].day(now), held[s] * (p - prices[s])) for s, p in moved.items()])
        prices |= moved
        (desk.restart() if random.random() < 0.1 else desk).tick(now * SECOND, **moved)
        days = {
            s: max(m.day(now), min(markets["KO"].day(now), m.session(now).day - ONE_DAY))
            for s, m in markets.items()
        }
        pnl = np.cumsum([0, *(sum(g for s, day, g in each if day == days[s]) for each in path)])
        shown = desk.snapshot().pnl_today, drawdown(desk)
        if len(path) > 12:  # before which a day of the history is still shown
            assert shown == pytest.approx((pnl[-1], pnl.max() - pnl[-1]), abs=1e-6)


@pytest.mark.parametrize("whose", ["desk", "firm"])
def test_a_trading_state_binds_descendants(whose):
    books = {"firm": {}, "desk": {"parent": "firm", "positions": {"KO": 100}}}
    desk = trading(books=books)

    def reasons(state, reserved=None):
        desk.engine.heed(lambda: NO_OUTAGES, lambda: {whose: Restriction(state, "by Kim")})
        orders = [{"KO": -100}, {"KO": -101}, {"KO": 1}, {"KO": -1, "PEP": 1}]
        return [desk.reserve(reserved or holding(), trades).reason for trades in orders]

    assert reasons("halted") == ["halted"] * 4
    assert desk.snapshot().trading == "halted"
    assert reasons("reduce_only") == ["within_limits"] + ["reduce_only"] * 3
    assert reasons("reduce_only", holding(sold={"KO": -1})) == ["reduce_only"] * 4
    assert reasons("active") == ["within_limits"] * 4
