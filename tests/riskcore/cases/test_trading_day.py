"""Each instrument's P&L follows its own market's day."""

import pytest

from riskcore.times import SECOND
from tests.riskcore.cases.desk import TOKYO, Desk, at, invented, limit
from tests.support.markets import figure

FRIDAY = "2024-03-15"


def test_a_tokyo_loss_lasts_until_tokyos_own_day_ends():
    instruments = {"T": {"calendar": "XTKS"}}
    closes, morning = invented("2024-03-18", T=3000.0), at("2024-03-19 09:30", TOKYO)
    desk = Desk(closes, morning, {}, limit("loss", 1e6), instruments=instruments)
    desk.trade_at(morning, T=3120.0).fill("T", 20_000, 3120.0)
    for time in ("10:00", "14:29", "14:31", "14:59"):
        snapshot = desk.trade_at(at(f"2024-03-19 {time}", TOKYO), T=3040.0).snapshot()
        assert (snapshot.pnl_today, snapshot.limits[0].state) == (-1_600_000, "violated")
        assert snapshot.day == "2024-03-19"
    desk.now = at("2024-03-19 22:00", TOKYO)
    assert desk.restart().snapshot().pnl_today == -1_600_000
    desk.now = at("2024-03-20 10:00")  # a holiday in Tokyo, and a new day in New York
    assert desk.snapshot().pnl_today == 0
    assert desk.trade_at(at("2024-03-21 09:00", TOKYO), T=3050.0).snapshot().pnl_today == 200_000


def test_a_currency_bought_in_the_evening_shows_no_gain_that_night():
    closes, evening = invented("2024-03-18", EURUSD=1.08), at("2024-03-18 18:00")
    desk = Desk(closes, evening, instruments={"EURUSD": {"calendar": "FX"}})
    desk.trade_at(evening, EURUSD=1.09).fill("EURUSD", 1e7, 1.09)
    for time in ("18 23:00", "19 01:29", "19 01:31", "19 09:31", "19 16:59", "19 17:01"):
        pnl = desk.trade_at(at(f"2024-03-{time}"), EURUSD=1.09).snapshot().pnl_today
        assert pnl == pytest.approx(0, abs=1e-6)


def fallen_after_hours(bars=("1d",)):
    closes, closing = invented(FRIDAY, A=100.0), at("2024-03-18 15:59:50")
    desk = Desk(closes, closing, {"A": 1e4}, limit("loss", 1e5), bars=bars)
    return desk.trade_at(closing, A=100.0).trade_at(at("2024-03-18 17:00"), A=65.0)


@pytest.mark.parametrize("bought_at", ["18 17:30", "19 09:00"])
def test_a_fall_after_hours_marks_the_book_and_binds_its_loss_limit(bought_at):
    desk = fallen_after_hours()
    desk.now = at(f"2024-03-{bought_at}")
    assert (desk.snapshot().value, desk.snapshot().pnl_today) == (650_000, -350_000)
    assert desk.check(A=1).reason == "limit_exceeded"
    desk.fill("A", 1e4, 65.0)
    assert desk.snapshot().pnl_today == -350_000
    desk.now = at("2024-03-19 09:00")
    assert desk.restart().snapshot().pnl_today == -350_000
    assert desk.trade_at(at("2024-03-19 10:00"), A=66.0).snapshot().pnl_today == -330_000


def test_a_price_after_hours_raises_var_and_enters_no_bar():
    desk = fallen_after_hours()
    assert figure(desk.snapshot()).breaches == 0
    assert desk.var(method="ewma") > 3 * figure(desk.snapshot(), "ewma").frozen_var
    assert desk.engine.instrument("A").volatility[0].bars == 300
    assert desk.engine.tally.out_of_hours == 2


def pair_on_monday():
    closes = invented(FRIDAY, A=100.0, B=100.0)
    desk = Desk(closes, at("2024-03-18 09:00"), {"A": 1e5, "B": -1e5})
    return desk.tick(at("2024-03-18 09:30:01"), A=97.0)


def test_a_leg_that_has_not_opened_is_flagged_and_announces_no_breach():
    desk = pair_on_monday()
    assert (desk.snapshot().status, desk.estimated()) == ("ok", {"B": "not_open"})
    assert desk.snapshot().pnl_today < -figure(desk.snapshot(), confidence=0.95).frozen_var
    desk.tick(desk.now + 39 * SECOND, B=97.0)
    assert (desk.snapshot().pnl_today, desk.estimated(), desk.events) == (0, {}, [])


def test_the_breach_is_announced_once_the_other_leg_opens_unmoved():
    desk = pair_on_monday()
    assert desk.tick(desk.now + 39 * SECOND, B=100.0).told("intraday_breach")


def test_a_tiny_unopened_leg_holds_no_breach_back():
    closes = invented(FRIDAY, A=100.0, B=100.0)
    desk = Desk(closes, at("2024-03-18 09:00"), {"A": 1e5, "B": -1})
    assert desk.tick(at("2024-03-18 09:30:01"), A=97.0).told("intraday_breach")


def test_a_minute_in_which_only_one_leg_has_opened_is_not_judged():
    closes = invented(FRIDAY, 130, A=100.0, B=100.0) ** 0.1 * 100**0.9
    model = {"min_bars": 100, "window": 120}
    desk = Desk(None, 0, {"A": 1e5, "B": -1e5}, bars=["1m"], model=model)
    for minute, prices in enumerate(closes.to_dict("records")):
        desk.tick(at(f"{FRIDAY} 13:50") + minute * 60 * SECOND, **prices)
    desk.tick(at("2024-03-18 09:30:01"), A=97.0).tick(A=97.0)
    judged, desk.events = figure(desk.snapshot()).observations, []
    desk.trade_at(at("2024-03-18 09:31:10"), A=97.0)
    assert (figure(desk.snapshot()).observations, desk.events) == (judged, [])
    assert judged > 0


def test_a_live_tick_at_midnight_utc_is_no_daily_close():
    desk = fallen_after_hours().tick(at("2024-03-19 00:00", "UTC"), A=66.0)
    assert (desk.snapshot().day, desk.snapshot().pnl_today) == ("2024-03-18", -340_000)


@pytest.mark.parametrize("dividend", [0, 5])
def test_an_options_days_add_up_over_a_weekend_and_a_dividend(dividend):
    terms = {"underlying": "A", "strike": 100, "expiry": "2024-04-19", "implied_volatility": 0.2}
    instruments = {"PUT": {"option": "put", **terms}}
    instruments["A"] = {"dividends": {"2024-03-18": dividend} if dividend else {}}
    closing = at(f"{FRIDAY} 15:59:58")
    desk = Desk(
        invented("2024-03-14", A=100.0), closing, {"A": 1e4, "PUT": 1e4}, instruments=instruments
    )
    friday = desk.trade_at(closing, A=100.0).snapshot()
    monday = desk.trade_at(at("2024-03-18 12:10"), A=100.0 - dividend).snapshot()
    assert monday.pnl_today == pytest.approx(monday.value - friday.value + 1e4 * dividend, abs=0.1)


def test_a_fall_after_hours_counts_on_one_day_though_the_stock_is_then_halted():
    desk, shown = fallen_after_hours(), []
    for day in (19, 20, 21):
        shown.append(desk.trade_at(at(f"2024-03-{day} 12:00"), OTHER=1.0).snapshot().pnl_today)
    assert [*shown, desk.trade_at(A=66.0).snapshot().pnl_today] == [-350_000, 0, 0, 10_000]
