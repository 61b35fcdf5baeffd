"""The pre-trade check, reservations and limit states."""

from functools import cache
from itertools import product

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riskcore import BookSettings, InstrumentSettings
from riskcore.books.changes import Fill
from riskcore.books.limit_settings import LimitSettings
from riskcore.books.portfolio import Portfolio
from riskcore.engine.engine import RiskEngine
from riskcore.errors import SettingsError
from riskcore.feed.frames import reduce_ticks
from riskcore.limits.check import check_trades
from riskcore.limits.reservations import Reservation, Reservations
from riskcore.live.limit_states import next_state
from riskcore.times import DAY, MINUTE, SECOND, format_instant
from tests.support.markets import OPEN, Run, bar_ticks, closes, settings_for, ticks_of

PRICES = closes(301, 6)
NOW = OPEN + 301 * DAY + 600 * MINUTE
LIVE = dict(zip("ABCDEF", PRICES[-1] * [1.01, 0.97, 1, 1, 1, 1], strict=True))
INSTRUMENTS = {
    "B": InstrumentSettings(multiplier=5),
    "C": InstrumentSettings(currency="EUR", multiplier=0.01),
    "put": InstrumentSettings(
        option="put",
        underlying="A",
        strike=LIVE["A"],
        expiry=format_instant(NOW + 30 * DAY),
        implied_volatility=0.2,
    ),
}


def limits(**maxima):
    return {name: LimitSettings(measure=name, max=amount) for name, amount in maxima.items()}


@cache
def market_state():
    run = Run(settings_for({"book": {"A": 1}}, bars=("1d",)))
    run.engine.warm_up([bar_ticks(PRICES, DAY, span=DAY)], NOW)
    run.feed(ticks_of(*((name, NOW, price) for name, price in {**LIVE, "NEW": 5}.items())))
    return run.engine.state()


def engine_with(positions, book_limits, firm_limits=None):
    books = {
        "book": BookSettings(positions=positions, limits=book_limits, parent="firm"),
        "other": BookSettings(positions={"D": 50}, parent="firm"),
        "firm": BookSettings(limits=firm_limits or {}),
    }
    config = settings_for(
        books, bars=("1d",), horizons=("1d", "5d"), instruments=INSTRUMENTS, fx={"EUR/USD": "F"}
    )
    return RiskEngine(config, market_state())


def var_of(positions):
    return engine_with(positions, limits(var=1)).snapshot("book").limits[0].value


quantities = st.integers(-500, 500).filter(bool).map(float)
baskets = st.dictionaries(st.sampled_from(["A", "B", "C", "put"]), quantities, min_size=1)


@pytest.mark.slow
@settings(max_examples=40)
@given(baskets, baskets, st.sampled_from(["evt", "garch", "ewma", "historical"]), st.booleans())
def test_after_is_the_books_figure_once_the_trades_fill(positions, trades, method, opened):
    every = limits(var=1e3, loss=1e3, gross=1e5, net=1e5)
    every["cvar"] = LimitSettings(measure="cvar", max=1e3, horizon="5d", method=method)
    engine = engine_with(positions, every, every)
    if opened:  # so that the tail in force was fitted at other prices
        engine.apply(
            reduce_ticks(ticks_of(("A", NOW + DAY, 1.02 * LIVE["A"])), engine.settings.timing)
        )

    def published():
        return [each.value for book in ("book", "firm") for each in engine.snapshot(book).limits]

    decision = engine.check("book", trades)
    assert [each.before for each in decision.limits] == pytest.approx(published(), rel=1e-12)
    view, contracts = engine.view(), engine.holdings.contracts
    for symbol, quantity in trades.items():
        leg = contracts.legs(BookSettings(), {symbol: 1})
        leg["multiplier"], leg["powers"] = 1, 0
        price = Portfolio([leg]).unit_values(view.prices, view.time)[0]
        engine.book(Fill(symbol, "book", symbol, quantity, float(price)))
    after = [each.after for each in decision.limits]
    assert after == pytest.approx(published(), rel=1e-9, abs=1e-7)


@pytest.mark.slow
@settings(max_examples=25)
@given(baskets, st.sampled_from(["A", "B", "put"]), st.sampled_from([-1e6, 1e6]))
def test_the_largest_quantity_passes_and_one_more_does_not(positions, symbol, quantity):
    engine = engine_with(positions, limits(var=3000, gross=4e5))
    decision = engine.check("book", {symbol: quantity})
    assert (decision.decision, decision.reason) == ("deny", "limit_exceeded")
    most = decision.max_quantity
    assert most == 0 or engine.check("book", {symbol: most}).decision == "allow"
    assert engine.check("book", {symbol: most + np.sign(quantity)}).decision == "deny"


def test_a_basket_is_given_the_largest_share_that_passes():
    engine = engine_with({}, limits(gross=10 * LIVE["A"] + 10 * LIVE["D"]))
    decision = engine.check("book", {"A": 40, "D": -40})
    assert (decision.max_quantity, decision.max_fraction) == (None, pytest.approx(0.25, abs=2e-4))


def test_a_parents_limit_binds_its_child():
    engine = engine_with({}, {}, limits(gross=60 * LIVE["D"] + 1))
    decision = engine.check("book", {"D": 11})
    assert (decision.max_quantity, decision.limits[0].book) == (10, "firm")


@pytest.mark.parametrize(
    ("trades", "reason"),
    [
        ({"A": -10}, "reduces_violation"),
        ({"A": -60}, "within_limits"),
        ({"A": 1}, "limit_exceeded"),
        ({"A": -300}, "limit_exceeded"),
        ({"put": 20}, "reduces_violation"),
        ({"put": 200}, "limit_exceeded"),  # it lowers the VaR, and breaks the gross limit
    ],
)
def test_with_a_limit_violated_only_trades_that_lower_it_pass(trades, reason):
    engine = engine_with({"A": 100}, limits(var=var_of({"A": 50}), gross=150 * LIVE["A"]))
    assert engine.check("book", trades).reason == reason


def test_past_the_loss_limit_positions_can_be_closed_and_not_opened():
    engine = engine_with({"B": 100}, limits(loss=1))
    assert engine.check("book", {"B": -50}).reason == "reduces_violation"
    assert engine.check("book", {"A": 1}).reason == "limit_exceeded"


@pytest.mark.parametrize(
    ("book", "symbol", "now", "reason"),
    [
        ("typo", "A", NOW, "unknown_book"),
        ("book", "TYPO", NOW, "unknown_symbol"),
        ("book", "NEW", NOW, "warming"),
        ("book", "A", NOW + 61 * SECOND, "stale_price"),
    ],
)
def test_what_cannot_be_worked_out_is_denied(book, symbol, now, reason):
    engine = engine_with({"A": 1}, limits(var=1e9))
    decision = engine.check(book, {symbol: 100}, now)
    assert (decision.decision, decision.reason) == ("deny", reason)
    assert "TYPO" not in engine.view().symbols


def reserve(engine, held, name, trades):
    reach = held.reach(engine.holdings.lineages, ("book", name))
    decision = check_trades(engine.view(), "book", trades, reach)
    if decision.decision == "allow":
        held.add(Reservation("book", name, trades, 0, 100))
    return decision.decision


def test_a_reservation_holds_headroom_until_it_fills_is_cancelled_or_times_out():
    engine, held = engine_with({}, limits(var=var_of({"A": 100.5}))), Reservations()
    assert [reserve(engine, held, name, {"A": 60}) for name in "112"] == ["allow", "allow", "deny"]
    fill = Fill("f", "book", "A", 20, LIVE["A"], reservation="1")
    engine.book(fill)
    assert held.use(fill, 1) is held.held["book", "1"]
    assert [reserve(engine, held, "2", {"A": n}) for n in (41, 40)] == ["deny", "allow"]
    held.cancel("book", "1")
    assert reserve(engine, held, "3", {"A": 40}) == "allow"
    assert held.use(Fill("3", "book", "A", 40, 1), 1).id == "3"
    assert [each.id for each in held.expire(100)] == ["2"]


def test_a_reserved_hedge_frees_no_headroom():
    engine, held = engine_with({"A": 90}, limits(var=var_of({"A": 100}))), Reservations()
    assert reserve(engine, held, "hedge", {"A": -80}) == "allow"
    assert reserve(engine, held, "more", {"A": 20}) == "deny"


@settings(max_examples=8)
@given(st.integers(0, 2**32))
def test_no_choice_of_the_allowed_orders_exceeds_a_limit(seed):
    random = np.random.default_rng(seed)
    maxima = {"cvar": LimitSettings(measure="cvar", max=400, method="garch"), **limits(net=15_000)}
    engine, held = engine_with({"A": 20}, maxima), Reservations()
    for name in range(14):
        trades = {str(random.choice(list("ADEF"))): float(random.integers(-60, 60))}
        reserve(engine, held, str(name), trades)
    reach = held.reach(engine.holdings.lineages, ("book", None))["book"]
    assert 1 < len(held.held) < 14
    for corner in product(*reach.values()):
        effects = engine.check("book", dict(zip(reach, corner, strict=True))).limits
        assert all(each.after <= each.max for each in effects)


def test_a_state_is_left_only_well_below_where_it_was_entered():
    limit, state, states = LimitSettings(measure="gross", max=100), "unknown", []
    for value in (79, 80, 76, 74, 100, 101, 96, 94, np.nan, 77):
        states.append(state := next_state(limit, value, state))
    assert " ".join(states) == "ok warning warning ok warning violated violated warning unknown ok"


def test_each_change_of_state_is_one_event():
    engine = engine_with({"A": 100}, limits(gross=150 * LIVE["A"]))

    def changes(now=NOW):
        return [(each.previous, each.state) for each in engine.review(["book"], now)[1]]

    assert (changes(), changes()) == ([("unknown", "ok")], [])
    engine.book(Fill("1", "book", "A", 60, LIVE["A"]))
    assert changes() == [("ok", "violated")]
    assert changes(NOW + 2 * MINUTE) == [("violated", "unknown")]


def test_a_limit_on_a_figure_that_is_not_measured_is_refused():
    limit = msgspec.structs.replace(limits(var=1)["var"], horizon="10d")
    with pytest.raises(SettingsError, match=r"books\.book\.limits\.v\.horizon is 10d"):
        engine_with({}, {"v": limit})
