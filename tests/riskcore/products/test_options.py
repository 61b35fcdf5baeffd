import msgspec
import numpy as np
import pandas as pd
import pytest

from riskcore import EngineSettings, Fill, make_ticks, reduce_ticks
from riskcore.books.stress_settings import StressSettings
from riskcore.engine.history_events import warning_of
from riskcore.explanation.attribution import attribute
from riskcore.explanation.stress import stress
from riskcore.live.positions import list_positions
from riskcore.times import DAY, HOUR, SECOND, format_instant
from tests.riskcore.cases.desk import Desk, at, history_of, invented, limit
from tests.support.markets import Run, ticks_of
from tests.support.quantlib import price, reference

NOON = at("2024-03-15 12:00")
CLOSES = invented("2024-03-14", 600, A=100.0, VIX=20.0)
CLOSES["VIX"] = 20 * (CLOSES.VIX / 20) ** 3 / (CLOSES.A / 100) ** 6
OCC = "A240419P00095000"  # 35 days and four hours from noon


def option(kind, strike, days=29, **terms):
    usual = {"underlying": "A", "implied_volatility": 0.25, "multiplier": 100}
    return (
        {"option": kind, "strike": strike, "expiry": format_instant(NOON + days * DAY)}
        | usual
        | terms
    )


def desk_with(positions, limits=None, closes=CLOSES, model=None, **instruments):
    desk = Desk(closes, NOON, positions, limits, instruments=instruments, model=model or {})
    return desk.tick(NOON, A=100.0, VIX=20.0)


def test_a_strangle_is_marked_at_its_own_prices():
    desk = desk_with({"P": -1000, "C": -1000}, P=option("put", 90), C=option("call", 110))
    before = desk.snapshot()
    quotes = {"P": price(-1, 96, 90, 29, 0.5), "C": price(1, 96, 110, 29, 0.4)}
    after = desk.tick(A=96.0).tick(A=96.0, **quotes).snapshot()
    assert after.value == pytest.approx(-1e5 * sum(quotes.values()))
    assert after.pnl_today - before.pnl_today == pytest.approx(-290_299, abs=1)
    moved = -1e5 * (price(-1, 95, 90, 29, 0.5) + price(1, 95, 110, 29, 0.4))
    assert desk.restart().tick(A=95.0).snapshot().value == pytest.approx(moved, rel=1e-5)


def test_without_volatility_risk_the_configured_level_holds():
    fixed = {"volatility_risk": False}
    desk = desk_with({"P": -1}, model=fixed, P=option("put", 90, volatility_symbol="VIX"))
    snapshot = desk.trade_at(P=3.0, VIX=30.0).snapshot()
    assert snapshot.value == pytest.approx(-100 * price(-1, 100, 90, 29, 0.25), rel=1e-5)
    assert snapshot.estimated == []


def test_a_far_put_has_a_cautious_volatility_risk_and_says_so():
    put = option("put", 70, multiplier=1)
    fixed = desk_with({"P": -1e6}, model={"volatility_risk": False}, P=put)
    desk = desk_with({"P": -1e6}, P=put)
    a_quarter_more = 1e6 * price(-1, 100, 70, 26, 0.3125)
    assert desk.var() > a_quarter_more > 5 * fixed.var()
    assert (desk.snapshot().status, desk.estimated()) == ("ok", {"P": "volatility"})


@pytest.mark.parametrize(
    ("days", "tenor", "beta"), [(30, {}, 1), (120, {}, 0.25**0.4), (93, {"tenor": "93d"}, 1)]
)
def test_volatility_follows_its_symbol_by_maturity_live_and_in_scenarios(days, tenor, beta):
    desk = desk_with(
        {"C": 1}, C=option("call", 100, days), A={"volatility_symbol": "VIX"}, VIX=tenor
    )
    past, now = CLOSES.pct_change().dropna(), price(1, 100, 100, days, 0.25)
    left = days - 3  # it is Friday
    later = beta * (days / left) ** 0.4
    losses = [
        100 * (now - price(1, 100 * (1 + spot), 100, left, 0.25 * (1 + index) ** later))
        for spot, index in past.to_numpy()
    ]
    assert desk.var(method="historical") == pytest.approx(np.quantile(losses, 0.99))
    assert desk.estimated() == {}
    expected = 100 * price(1, 100, 100, days, 0.25 * 1.2**beta)
    assert desk.trade_at(VIX=24.0).snapshot().value == pytest.approx(expected, rel=1e-5)


def test_a_past_move_of_the_index_does_not_grow_as_the_option_ages():
    desk = desk_with({"C": 1}, C=option("call", 100, 120, volatility_symbol="VIX"))
    desk.trade_at(VIX=28.0)
    for days in (3, 60, 109):
        desk.trade_at(NOON + days * DAY, A=100.0, VIX=28.0)
    expected = 100 * price(1, 100, 100, 11, 0.25 * 1.4 ** (0.25**0.4))
    assert desk.snapshot().value == pytest.approx(expected, rel=1e-3)


def test_a_fill_at_the_market_gives_no_instant_profit_and_its_bust_takes_the_mark_back():
    desk = desk_with({"P": -5}, P=option("put", 100))
    before, market = desk.snapshot(), price(-1, 100, 100, 29, 0.4)
    desk.book(Fill("sale", "desk", "P", -10, market))
    remarked = -500 * market - before.value
    assert desk.snapshot().pnl_today - before.pnl_today == pytest.approx(remarked)
    desk.restart().book(Fill("bust", "desk", cancels="sale"))
    assert desk.snapshot().pnl_today == pytest.approx(before.pnl_today)
    ticked = desk.tick(P=market).snapshot()
    desk.fill("P", -10, market + 0.1)  # the tick is the market
    assert desk.snapshot().pnl_today - ticked.pnl_today == pytest.approx(100)


@pytest.mark.parametrize("wrong", [9.0, 1150.0, 90.0])
def test_a_price_that_makes_no_sense_is_flagged_and_breaks_nothing(wrong):
    put = option("put", 110, volatility_symbol="VIX")
    desk = desk_with({"P": 1}, limit("var", 1e6), P=put).tick(P=11.5).tick(P=wrong)
    assert desk.snapshot().value == pytest.approx(1150, rel=1e-5)
    assert (desk.estimated(), desk.check(P=1).decision) == ({"P": "bad_quote"}, "allow")
    assert (desk.tick(P=11.6).estimated(), desk.snapshot().value) == ({}, pytest.approx(1160))


def test_a_real_leap_in_volatility_is_believed_at_its_second_price():
    desk = desk_with({"P": 1}, P=option("put", 100)).tick(P=2.0).tick(P=9.0).tick(P=9.1)
    assert desk.snapshot().value == pytest.approx(910)


def test_a_changed_level_counts_until_the_option_has_ticked():
    desk = desk_with({"P": 1}, P=option("put", 100))
    desk.restart(instruments={"P": option("put", 100, implied_volatility=0.3)})
    assert desk.snapshot().value == pytest.approx(100 * price(-1, 100, 100, 29, 0.3))
    desk.tick(P=2.0).restart(instruments={"P": option("put", 100, rate=0.05)})
    assert desk.snapshot().value == pytest.approx(200)


def test_an_occ_symbol_needs_no_configuration():
    desk = desk_with({}, limit("gross", 1e9), A={"rate": 0.05})
    assert desk.check(**{OCC: -1}).reason == "unknown_symbol"
    closing = at("2024-03-15 16:00") - SECOND
    desk.tick(closing, A=100.0, **{OCC: price(-1, 100, 95, 35, 0.3, 0.05, engine="american")})
    delta = reference(-1, 100, 95, 35, 0.3, 0.05, engine="grid").delta()
    assert desk.check(**{OCC: -1000}).limits[0].after == pytest.approx(-1e7 * delta, rel=1e-3)


def test_an_occ_position_with_no_price_counts_against_coverage_until_it_has_one():
    desk = desk_with({OCC: -10})
    assert desk.snapshot().reason == f"no price yet for {OCC}, and no implied_volatility"
    assert (desk.check(**{OCC: -1}).reason, desk.check(**{OCC: 1}).decision) == ("warming", "allow")
    snapshot = desk.tick(**{OCC: 1.5}).snapshot()
    assert (snapshot.status, snapshot.value) == ("ok", pytest.approx(-1500))


def test_a_history_marks_an_option_at_its_closes():
    closes = CLOSES.assign(**{OCC: np.nan})
    closes.iloc[-2:, -1] = 1.0, 1.4
    snapshot = Desk(closes, NOON, {OCC: 1}).engine.snapshot("desk")
    assert (snapshot.value, snapshot.pnl_today) == pytest.approx((140, 40))


@pytest.mark.parametrize("symbol", ["BTC-27DEC24-50000-C", "VIX240417C00020000"])
def test_what_looks_like_an_option_is_never_a_share(symbol):
    desk = desk_with({symbol: 1000, "A": 1e4}, limit("gross", 1e12)).trade_at(**{symbol: 1.0})
    assert (desk.snapshot().status, desk.snapshot().gross) == ("warming", None)
    assert "looks like an option" in desk.check(**{symbol: 1}).message
    assert desk.check(**{symbol: -1000}).decision == "allow"
    desk.fill(symbol, -999, 1.0)
    assert (desk.snapshot().status, desk.estimated()) == ("ok", {symbol: "unknown_terms"})
    assert desk.restart(instruments={symbol: {"kind": "share"}}).estimated() == {symbol: "young"}


def test_greeks_are_in_the_stated_units():
    call = option("call", 105, rate=0.04, dividend_yield=0.02)
    desk, theirs = (
        desk_with({"C": 10, "A": -50}, C=call),
        reference(1, 100, 105, 29, 0.25, 0.04, 0.02),
    )
    own = 1e5 * theirs.delta(), 1e5 * theirs.gamma(), 10 * theirs.vega(), 1e3 * theirs.thetaPerDay()
    greeks, view = msgspec.structs.astuple(desk.snapshot().greeks), desk.engine.view()
    assert greeks == pytest.approx((own[0] - 5000, *own[1:]), abs=1e-8)
    assert msgspec.structs.astuple(list_positions(view, "desk").positions[1])[3:] == pytest.approx(
        own
    )
    shocked = price(1, 90, 105, 29, 0.375, 0.04, 0.02)
    result = stress(view, "desk", StressSettings(default=-0.1, volatility=0.5))
    assert result.loss == pytest.approx(1000 * (theirs.NPV() - shocked) - 500)


def test_an_option_on_a_future_has_no_carry_and_delivers_it():
    future = {"kind": "future", "multiplier": 50, "rate": 0.05}
    desk = desk_with(
        {"C": 2}, A=future, C=option("call", 98, 3, multiplier=50, settlement="physical")
    )
    assert desk.snapshot().value == pytest.approx(100 * price(1, 100, 98, 3, 0.25, 0.05, 0.05))
    opening = desk.trade_at(at("2024-03-15 15:59:58"), A=100.0).snapshot().value
    desk.trade_at(at("2024-03-18 11:59"), A=101.0).trade_at(at("2024-03-18 13:00"), A=102.0)
    assert [(each.price, each.delivered) for each in desk.told("expiry")] == [(3, 2)]
    assert desk.engine.holdings.ledger.accounts["desk"].positions == {"A": 2}
    assert desk.snapshot().pnl_today == pytest.approx(100 * (102 - 98) - opening, abs=0.01)


@pytest.mark.parametrize(("held", "then"), [("P", "P"), (OCC, "A240419P00047500")])
def test_a_split_multiplies_the_contracts_and_divides_the_strike(held, then):
    desk = desk_with({held: 10}, P=option("put", 95, 35), A={"splits": {"2024-03-18": 2}})
    desk.trade_at(at("2024-03-15 15:59:58"), A=100.0, **{held: 1.5})
    snapshot = desk.trade_at(at("2024-03-18 09:31"), A=50.0).restart().snapshot()
    assert desk.engine.holdings.ledger.accounts["desk"].positions == {then: 20}
    assert (snapshot.status, snapshot.value) == ("ok", pytest.approx(1400, abs=50))
    assert desk.tick(**{then: 0.8}).snapshot().pnl_today == pytest.approx(100, abs=0.1)
    desk.restart(instruments={"P": option("put", 47.5, 35)})
    assert desk.snapshot().value == pytest.approx(1600)


@pytest.mark.parametrize("bar", ["1d", "1h"])
@pytest.mark.parametrize("seed", range(8))
def test_batches_and_restarts_change_no_figure(bar, seed):
    random, rows, levels = np.random.default_rng(seed), [], {"A": 100.0, "VIX": 20.0}
    for time in NOON + np.sort(random.integers(0, 150, 300)) * HOUR // 2:  # so some are ties
        symbol = random.choice(["A", "A", "VIX", "P", OCC])
        levels[symbol] = levels.get(symbol, 2.0) * np.exp(0.005 * random.standard_normal())
        rows.append(
            (
                str(symbol),
                time,
                levels[symbol] * (100 if symbol == "P" and random.random() < 0.1 else 1),
            )
        )
    instruments = {"P": option("put", 100), "A": {"volatility_symbol": "VIX"}}
    chosen = {"books": {"desk": {"positions": {"P": 3, OCC: -5}}}, "instruments": instruments}
    settings, results = msgspec.convert(chosen | {"bars": sorted({"1d", bar})}, EngineSettings), []
    for batch in (1, 7, 300):
        run = Run(settings)
        run.engine.warm_up(history_of(CLOSES), NOON)
        for start in range(0, len(rows), 100 if batch == 7 else 300):
            run.feed(ticks_of(*rows[start : start + (100 if batch == 7 else 300)]), batch)
            run.restart(settings, run.engine.state())
        snapshot, losses = run.engine.snapshot("desk"), [row[-1] for row in run.finish().judged]
        results.append([snapshot.value, snapshot.pnl_today, snapshot.risk[-1].var or 0, *losses])
    assert len(results[0]) > 4
    # A quote that is taken back leaves a volatility that has missed one bar's restating.
    assert results[1:] == [pytest.approx(results[0], rel=1e-6)] * 2


def test_a_large_books_attribution_adds_up_and_its_hedge_is_what_a_check_gives():
    strikes = {f"O{n}": option(("call", "put")[n % 2], 80 + n, 20 + n) for n in range(40)}
    desk = desk_with(dict.fromkeys(strikes, -2) | {"A": 900}, limit("var", 1e9), **strikes)
    result = attribute(desk.engine.view(NOON), "desk")
    assert sum(each.component_var for each in result.positions) == pytest.approx(result.var)
    after = desk.check(**{result.hedge.symbol: result.hedge.quantity}).limits[0].after
    desk.fill(
        result.hedge.symbol, result.hedge.quantity, 100.0 if result.hedge.symbol == "A" else 1e9
    )
    assert result.hedge.var_after == after == desk.var()


FRIDAY_CLOSE, MONDAY = at("2024-03-15 15:59:58"), at("2024-03-18 09:30")


def short_puts(**instruments):
    """Ten, which closed at 1 on Friday."""
    desk = desk_with({OCC: -10}, limit("var", 1e9), **instruments)
    return desk.trade_at(FRIDAY_CLOSE, A=100.0, VIX=20.0, **{OCC: 1.0})


@pytest.mark.parametrize(
    "change",
    [
        {"rate": 0.05},
        {"dividend_yield": 0.03},
        {"volatility_symbol": "VIX"},
        {"volatility_symbol": "NEW"},
    ],
)
def test_new_terms_keep_an_options_mark_and_its_pnl(change):
    desk = short_puts().trade_at(MONDAY, A=99.0, VIX=22.0, **{OCC: 2.0})
    for instruments in ({"A": change}, {}):
        snapshot = desk.restart(instruments=instruments).tick(NEW=20.0).snapshot()
        assert snapshot.value == pytest.approx(-2000, abs=0.1)
        assert snapshot.pnl_today == pytest.approx(-1000, abs=25)


def test_a_quote_before_the_underlying_opens_meets_its_first_price():
    desk = short_puts(A={"volatility_symbol": "VIX"}).tick(MONDAY, **{OCC: 2.5})
    assert desk.trade_at(A=97.0, VIX=23.0).snapshot().value == pytest.approx(-2500, abs=1)
    assert desk.trade_at(A=96.0).snapshot().value < -2800


def test_a_mistyped_fill_marks_nothing():
    desk = short_puts().trade_at(MONDAY, A=100.0)
    desk.fill(OCC, -1, 30.0)
    assert (desk.snapshot().value > -1100, desk.estimated()) == (True, {OCC: "bad_quote"})


@pytest.mark.parametrize("other", ["O:" + OCC, "A     " + OCC[1:]])
def test_every_spelling_of_a_contract_has_one_price_and_one_table(other):
    desk = short_puts(**{OCC: {"multiplier": 10}})
    desk.fill(other, 10, 1.0)
    snapshot = desk.tick(**{other: 1.2}).snapshot()
    assert (snapshot.value, snapshot.greeks.delta, desk.var()) == (0, 0, 0)
    assert desk.snapshot().estimated[0].reason == "volatility"


def test_a_put_that_is_only_ever_quoted_at_intrinsic_value_denies_nothing():
    desk = desk_with({"A240419P00150000": 1, "A": 100}, limit("var", 1e9))
    assert desk.snapshot().limits[0].state == "unknown"
    snapshot = desk.tick(A240419P00150000=49.95).snapshot()
    assert (snapshot.status, desk.check(A=1).decision) == ("ok", "allow")
    assert snapshot.value == pytest.approx(15_000, abs=1)


def test_the_first_price_after_a_dividend_moves_an_option():
    desk = desk_with({"C": 1}, C=option("call", 100), A={"dividends": {"2024-03-18": 3}})
    friday = desk.trade_at(FRIDAY_CLOSE, A=100.0).snapshot()
    monday = desk.tick(at("2024-03-18 12:00"), A=97.0).snapshot()
    assert monday.value == pytest.approx(100 * price(1, 97, 100, 26, 0.25))
    assert monday.pnl_today == pytest.approx(monday.value - friday.value, abs=0.01)


def test_an_old_index_widens_the_risk_by_what_it_can_move():
    desk = Desk(
        CLOSES, NOON, {"P": 10}, instruments={"P": option("put", 90, volatility_symbol="VIX")}
    )
    usual = desk.tick(NOON, A=100.0, VIX=20.0, B=1.0).var()
    desk.trade_at(NOON + HOUR, A=100.0, B=1.0)
    assert desk.estimated() == {"P": "old_price"}
    assert usual < desk.var() < 1.1 * usual


def test_a_leap_of_a_volatility_index_is_no_split():
    closes = CLOSES.copy()
    closes.iloc[:-30, 1] /= 2
    desk = desk_with({"P": 1}, closes=closes, P=option("put", 90, volatility_symbol="VIX"))
    desk.trade_at(MONDAY, A=100.0, VIX=40.0).trade_at(A=100.0, VIX=40.0)
    assert (desk.told("suspected_split"), desk.estimated()) == ([], {})


@pytest.mark.parametrize("spacing", [None, "1d"])
def test_with_no_calendar_a_mondays_pnl_has_the_weekends_decay(spacing):
    closes = invented("2024-03-15", A=100.0)
    desk = Desk(
        closes,
        at("2024-03-16", "UTC"),
        {"C": 1},
        calendar=None,
        instruments={"C": option("call", 100)},
    )
    friday = desk.engine.snapshot("desk")
    day = np.array(["2024-03-18" if spacing else "2024-03-18T20:00"], "datetime64[s]")
    ticks = make_ticks(["A"], day, [100.0], spacing=spacing)
    desk.engine.apply(reduce_ticks(ticks, desk.engine.settings.timing))
    monday = desk.engine.snapshot("desk")
    assert monday.pnl_today == pytest.approx(monday.value - friday.value)


def test_an_index_option_that_settles_in_the_morning_takes_that_days_price():
    closes = invented("2024-03-14", SPX=4310.0)
    desk = Desk(closes, at("2024-03-15 09:00"), {"SPX240315C04300000": 1})
    desk.trade_at(at("2024-03-15 09:30"), SPX=4400.0).trade_at(at("2024-03-15 11:00"), SPX=4410.0)
    assert [(each.price, each.delivered) for each in desk.told("expiry")] == [(100, 0)]


@pytest.mark.parametrize("history", [True, False])
def test_an_expiry_during_downtime_takes_that_days_close_or_says_that_it_could_not(history):
    call = "A240319C00101000"
    desk = desk_with({call: 10}).trade_at(FRIDAY_CLOSE, A=100.0, **{call: 0.5}).restart()
    later = pd.DataFrame({"A": [100.0, 102, 104, 103]}, pd.bdate_range("2024-03-15", periods=4))
    if history:
        desk.warm_up(pd.concat([CLOSES, later]), at("2024-03-21 09:00"))
    desk.trade_at(at("2024-03-21 12:00"), A=103.0)
    (event,) = desk.told("expiry")
    expected = (3, 1000, None) if history else (0, 0, "2024-03-15")
    assert (event.price, event.delivered, event.priced_on) == expected
    assert (desk.snapshot().pnl_today, warning_of(event) is None) == (0, history)
