"""Fills, multipliers, currencies, parents, options and proxies, through the engine."""

import numpy as np
import pytest
from scipy.stats import norm

from agents.messages import arrays
from riskcore import BookSettings, InstrumentSettings
from riskcore.books.changes import Fill, Positions
from riskcore.engine.settings_changes import describe_changes
from riskcore.times import DAY, MINUTE, format_instant
from tests.support.markets import OPEN, Run, bar_ticks, closes, figure, settings_for, ticks_of

PRICES = closes(301, 3)
RETURNS = PRICES[1:] / PRICES[:-1] - 1
A, B, C = PRICES[-1]
TODAY = OPEN + 301 * DAY
NOON = TODAY + 720 * MINUTE


def warmed(books, **settings):
    run = Run(settings_for(books, bars=("1d",), **settings))
    run.engine.warm_up([bar_ticks(PRICES, DAY, span=DAY)], TODAY)
    return run


def option(kind, days, **terms):
    expiry = format_instant(TODAY + int(days * DAY))
    terms = {"strike": A, "implied_volatility": 0.16, "multiplier": 100, **terms}
    return InstrumentSettings(option=kind, underlying="A", expiry=expiry, **terms)


def historical_var(run, book="book"):
    return figure(run.engine.snapshot(book), "historical", 0.95).var


def test_todays_pnl_has_fills_at_their_prices_and_the_backtest_keeps_to_the_frozen_positions():
    run = warmed({"book": {"A": 10}}, instruments={"B": InstrumentSettings(multiplier=50)})
    run.feed(ticks_of(("A", NOON, A + 1), ("B", NOON, B)))
    for fill in (Fill("1", "book", "A", -10, A + 0.5), Fill("2", "book", "B", 2, B - 1)):
        run.engine.book(fill)
        run.engine.book(fill)
    run.feed(ticks_of(("A", NOON + 1, A + 3), ("B", NOON + 1, B + 2)))
    snapshot = run.engine.snapshot("book")
    assert snapshot.pnl_today == pytest.approx(10 * 0.5 + 2 * 50 * 3)
    assert snapshot.value == pytest.approx(100 * (B + 2))
    assert (run.engine.tally.fills, run.engine.tally.rejected_fills) == (2, {"duplicate": 2})
    run.feed(ticks_of(("B", NOON + DAY, B + 1)))
    assert run.engine.snapshot("book").pnl_today == pytest.approx(-100)
    assert [row[-1] for row in run.finish().judged] == pytest.approx([-30, 100])


def test_a_fill_before_the_first_tick_of_the_day_is_in_that_days_pnl_and_forecast():
    run = warmed({"book": {}})
    run.engine.book(Fill("1", "book", "A", 10, A - 1), arrival=TODAY + MINUTE)
    run.feed(ticks_of(("A", NOON, A + 1)))
    assert run.engine.snapshot("book").pnl_today == pytest.approx(20)
    assert [row[-1] for row in run.finish().judged] == pytest.approx([-10])


def test_live_positions_and_fill_ids_outlast_a_restart_and_win_over_the_configuration():
    run = warmed({"book": {"A": 10}, "untouched": {"A": 1}, "gone": {}})
    before = run.engine.settings
    run.engine.book(Fill("1", "book", "A", 5, A))
    run.engine.book(Positions("2", "gone", {"C": 7}))
    after = settings_for({"book": {"A": 99}, "untouched": {"A": 2}}, bars=("1d",))
    run.restart(after, arrays.decode(arrays.encode(run.engine.state())))
    run.engine.book(Fill("1", "book", "A", 5, A))
    assert run.engine.snapshot("book").value == pytest.approx(15 * A)
    assert run.engine.snapshot("untouched").value == pytest.approx(2 * A)
    notes = describe_changes(before, after, run.engine.holdings.ledger)
    assert "book keeps its live positions, which win over the configured ones" in notes
    run.restart(before, run.engine.state())
    assert run.engine.snapshot("gone").value == pytest.approx(7 * C)


def test_a_fill_for_an_unknown_book_raises_an_event_and_keeps_its_id_free():
    engine = warmed({"book": {}}).engine
    (event,) = engine.book(Fill("1", "typo", "A", 5, A))
    assert (event.type, event.reason) == ("fill_rejected", "unknown_book")
    engine.book(Fill("1", "book", "A", 5, A))
    assert engine.snapshot("book").value == pytest.approx(5 * A)


@pytest.mark.parametrize(("pair", "power"), [("EUR/USD", 1), ("USD/EUR", -1)])
def test_a_foreign_instrument_carries_the_risk_of_its_exchange_rate(pair, power):
    instruments = {"A": InstrumentSettings(currency="EUR", multiplier=2)}
    run = warmed({"book": {"A": 10, "C": -1}}, instruments=instruments, fx={pair: "B"})
    foreign = 20 * A * B**power
    growth = (1 + RETURNS[-120:, 0]) * (1 + RETURNS[-120:, 1]) ** power
    losses = foreign * (1 - growth) + C * RETURNS[-120:, 2]
    assert historical_var(run) == pytest.approx(np.quantile(losses, 0.95))
    run.feed(ticks_of(("B", NOON, 1.1 * B))).finish()
    assert run.judged[0][-1] == pytest.approx(foreign * (1 - 1.1**power))


def test_a_missing_exchange_rate_is_named():
    run = warmed({"book": {"A": 1}}, instruments={"A": InstrumentSettings(currency="EUR")})
    snapshot = run.engine.snapshot("book")
    assert (snapshot.value, snapshot.reason) == (None, "no price yet for EURUSD")


def test_a_parent_is_its_descendants_netted_and_shows_the_diversification():
    books = {
        "firm": BookSettings(),
        "desk": BookSettings(parent="firm"),
        "one": BookSettings(positions={"A": 10, "B": 4}, parent="desk"),
        "two": BookSettings(positions={"B": -9}, parent="firm"),
        "flat": {"A": 10, "B": -5, "C": 3},
    }
    engine = warmed(books).engine
    engine.book(Fill("1", "one", "C", 3, C + 1), arrival=NOON)
    firm, desk, two, flat = (figure(engine.snapshot(n)) for n in ("firm", "desk", "two", "flat"))
    assert firm.var == pytest.approx(flat.var, rel=1e-3)
    assert firm.diversification == pytest.approx(desk.var + two.var - firm.var)
    assert firm.diversification > 0
    assert engine.snapshot("firm").pnl_today == pytest.approx(-3)


def test_a_short_straddle_shows_risk_where_its_delta_shows_none():
    strike = A * np.exp(0.16**2 / 2 * 20 / 365)  # where the two deltas cancel
    instruments = {kind: option(kind, 20, strike=strike) for kind in ("call", "put")}
    books = {"book": BookSettings(positions={"call": -10, "put": -10})}
    run = warmed(books, instruments=instruments, model={"volatility_risk": False})
    view = run.engine.view()
    assert abs(view.portfolio(["book"]).exposures(view.prices, view.time).sum()) < 1e-3

    def straddle(spot, days):
        spread = 0.16 * np.sqrt(days / 365)
        d1 = np.log(spot / strike) / spread + spread / 2
        return 2 * (spot * norm.cdf(d1) - strike * norm.cdf(d1 - spread)) - spot + strike

    losses = 1000 * (straddle(A * (1 + RETURNS[-120:, 0]), 19) - straddle(A, 20))
    assert historical_var(run) == pytest.approx(np.quantile(losses, 0.95))
    assert all(
        each.var > 0.02 * 1000 * straddle(A, 20) for each in run.engine.snapshot("book").risk
    )


@pytest.mark.parametrize("batch", [1, None])
def test_an_option_is_settled_at_expiry_and_then_has_no_risk(batch):
    run = warmed({"book": {"call": 1}}, instruments={"call": option("call", 1)})
    premium = run.engine.snapshot("book").value
    run.feed(ticks_of(("A", NOON, A + 5), ("A", NOON + DAY, A + 50)), batch)
    (event,) = [each for each in run.events if each.type == "expiry"]
    assert (event.quantity, event.price) == (1, pytest.approx(5))
    assert run.judged[0][-1] == pytest.approx(premium - 500)
    snapshot = run.engine.snapshot("book")
    assert (snapshot.value, snapshot.pnl_today, figure(snapshot).var) == (0, 0, 0)
    assert run.engine.book(Fill("1", "book", "call", 1, 1))[0].reason == "expired"
    assert run.engine.check("book", {"call": 1}).reason == "expired"


def test_a_new_instrument_is_estimated_cautiously_from_its_proxy_until_it_has_its_own():
    instruments = {"N": InstrumentSettings(proxy="A")}
    run = warmed({"book": {"N": 10}, "same": {"A": 200 / A}}, instruments=instruments)
    assert run.engine.snapshot("book").reason == "no price yet for N"
    run.feed(ticks_of(("N", NOON, 20)))
    snapshot = run.engine.snapshot("book")
    assert (snapshot.status, snapshot.proxied) == ("ok", {"N": "A"})
    same = run.engine.snapshot("same")
    assert all(own.var > its.var for own, its in zip(snapshot.risk, same.risk, strict=True))
    run.feed(bar_ticks(closes(110, 1, seed=3) / 5, DAY, TODAY + DAY, symbols="N")).finish()
    assert run.engine.snapshot("book").proxied == {}
    assert len(run.of("book")) == 110
