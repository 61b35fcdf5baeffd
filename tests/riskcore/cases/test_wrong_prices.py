"""Wrong prices are kept out, or can be corrected. Real crashes stay in."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riskcore.markets.actions import Correction, corporate_action
from riskcore.times import MILLISECOND, SECOND, parse_day
from tests.riskcore.cases.desk import FIVE, Desk, at, invented, limit, worth
from tests.support.markets import figure

EVENING = at("2024-03-15 18:00")
CLOSES = invented("2024-03-15", 400, A=100.0, B=50.0)
HELD = {"A": 1e4, "B": -5e3}
SMALL = {"window": 120, "min_bars": 100}


def figures(desk):
    snapshot = desk.snapshot()
    return np.array([snapshot.value, snapshot.pnl_today, *(each.var for each in snapshot.risk)])


def times(closes, symbol, rows, factor):
    closes = closes.copy()
    closes.iloc[rows, closes.columns.get_loc(symbol)] *= factor
    return closes


def correction(symbol, date, price):
    return Correction(symbol, parse_day(str(date)[:10]), price)


def test_one_close_a_hundred_times_too_high_is_mended_and_named(stocks):
    closes = stocks(FIVE, "2022-06-29")
    desk = Desk(times(closes, "KO", -500, 100), at("2022-06-29 18:00"), worth(2e6, closes, FIVE))
    assert desk.var() == pytest.approx(439_243, abs=1)
    (event,) = desk.told("bad_history")
    assert f"KO at {closes.index[-500]:%Y-%m-%d}" in event.message


@pytest.mark.parametrize(
    ("name", "doubtful"), [("pence_glitch", False), ("unadjusted_split", True)]
)
def test_pence_are_mended_and_a_split_is_doubtful_until_declared(market_data, name, doubtful):
    rows = pd.read_csv(market_data.parent / "cases" / "files" / f"{name}.csv", parse_dates=["date"])
    closes = rows.pivot(index="date", columns="symbol", values="close")
    desk = Desk(closes, at("2024-04-11 18:00"), {"AAAA": 100}).restart()
    assert [event.timestamp[:10] for event in desk.events] == ["2024-03-14"]
    assert figure(desk.snapshot()).doubtful == doubtful
    if doubtful:
        assert desk.estimated() == {"AAAA": "suspected_split"}
        desk.book(corporate_action("AAAA", "split", "2024-03-14", 10))
    assert (desk.var(), figure(desk.snapshot()).doubtful) == (pytest.approx(855, abs=1), False)
    assert desk.snapshot().value == pytest.approx(33_207)


@settings(max_examples=15)
@given(st.integers(0, 399), st.sampled_from([1, 2, 3, 40]), st.sampled_from([100, 0.01, 1000]))
def test_rows_in_another_unit_change_no_figure_wherever_they_are(start, count, factor):
    rows = slice(min(start, 396 - count) if count > 3 else start, None)
    rows = slice(rows.start, rows.start + count)
    clean, desk = (Desk(each, EVENING, HELD) for each in (CLOSES, times(CLOSES, "A", rows, factor)))
    assert figures(desk) == pytest.approx(figures(clean), rel=1e-5)
    assert len(desk.told("bad_history")) == 1


@pytest.mark.parametrize("factor", [10, 0.1, 3.7, 0.04])
def test_a_spike_that_is_taken_back_leaves_var_nearly_as_it_was(factor):
    clean, desk = (Desk(each, EVENING, HELD) for each in (CLOSES, times(CLOSES, "A", 300, factor)))
    assert desk.var() == pytest.approx(clean.var(), rel=0.05)
    assert len(desk.told("bad_history")) == 1


def test_a_real_halving_stays_in_and_a_correction_confirms_it():
    crashed = times(CLOSES, "A", slice(380), 2)
    desk = Desk(crashed, EVENING, HELD)
    before = desk.var()
    assert figure(desk.snapshot()).doubtful
    desk.book(correction("A", crashed.index[380], float(crashed["A"].iloc[380])))
    desk.restart().warm_up(crashed, EVENING)
    assert (desk.var(), figure(desk.snapshot()).doubtful) == (before, False)


@pytest.mark.parametrize("row", [-1, -2, -60, -115])
@pytest.mark.parametrize("way", ["route", "file"])
def test_a_corrected_close_is_as_if_it_had_always_been_right(row, way):
    """The history is longer than the closes that the engine keeps."""
    wrong = times(CLOSES, "A", row, 1.2)
    clean, desk = (Desk(each, EVENING, HELD, model=SMALL) for each in (CLOSES, wrong))
    assert figures(desk) != pytest.approx(figures(clean), rel=1e-3)
    if way == "route":
        desk.restart().book(correction("A", CLOSES.index[row], float(CLOSES["A"].iloc[row])))
    desk.restart().warm_up(CLOSES if way == "file" else wrong * [1, 1 + 1e-13], EVENING)
    assert figures(desk) == pytest.approx(figures(clean), rel=1e-6)
    for each in (clean, desk):
        each.trade_at(at("2024-03-18 15:00"), A=99.0, B=51.0)
        each.trade_at(at("2024-03-19 10:00"), A=98.0, B=51.0)
    assert figures(desk) == pytest.approx(figures(clean), rel=1e-6)


def test_a_close_can_be_dropped_and_a_day_with_no_session_cannot_be_given_one():
    without = CLOSES.copy()
    without.loc["2024-03-13", "A"] = np.nan
    desk = Desk(times(CLOSES, "A", -3, 1.2), EVENING, HELD)
    assert desk.book(correction("A", "2024-03-13", None))[0].type == "correction"
    assert desk.book(correction("A", "2024-03-10", 99.0))[0].type == "correction_rejected"
    assert figures(desk) == pytest.approx(figures(Desk(without, EVENING, HELD)))


def last_second(*prices):
    desk = Desk(CLOSES, EVENING, HELD).trade_at(at("2024-03-18 15:59:50"), A=101.0, B=50.0)
    for number, price in enumerate(prices):
        desk.tick(at("2024-03-18 15:59:59") + number * MILLISECOND, A=price)
    return desk


@pytest.mark.parametrize("factor", [100, 10, 0.01])
def test_two_prints_with_a_slipped_decimal_at_the_close_are_dropped(factor):
    clean, desk = last_second(), last_second(101.0 * factor, 101.1 * factor)
    for each in (clean, desk):
        each.trade_at(at("2024-03-19 09:30:01"), A=101.5, B=50.0)
    assert figures(desk).tolist() == figures(clean).tolist()
    assert desk.engine.tally.rejected == {"bad_print": 2}


def test_a_price_that_stays_a_hundred_times_higher_is_believed_and_doubted():
    desk = Desk(CLOSES, EVENING, HELD).trade_at(at("2024-03-18 11:00"), A=100.0, B=50.0)
    assert desk.trade_at(A=1e4).engine.instrument("A").price == 100
    desk.tick(desk.now + 30 * SECOND, A=1e4)
    assert (desk.engine.instrument("A").price, desk.estimated()) == (1e4, {"A": "suspected_split"})


@pytest.mark.parametrize("corrected_at", ["18 15:59:59.9", "18 17:00", "19 10:00"])
def test_other_wrong_prints_at_the_close_can_be_corrected(corrected_at):
    clean, desk = last_second(), last_second(130.0, 130.1)
    if corrected_at > "18 16":
        for each in (clean, desk):
            each.trade_at(at(f"2024-03-{corrected_at}"), B=50.0)
    desk.book(correction("A", "2024-03-18", 101.0))
    for each in (clean, desk):
        each.restart().trade_at(at("2024-03-19 11:00"), A=101.5, B=50.0)
    # Its tail is fitted anew, and the other's is a day old.
    assert figures(desk) == pytest.approx(figures(clean), rel=0.01)
    assert desk.snapshot().pnl_today == 5000


def test_one_print_a_few_percent_low_in_a_quiet_stock_is_held_and_dropped():
    desk = Desk(CLOSES, EVENING, {"A": 1e4}, limit("loss", 3e4))
    desk.tick(at("2024-03-18 11:00"), A=100.0).tick(A=100.01)
    assert desk.tick(A=95.5).snapshot().limits[0].state == "ok"
    desk.tick(A=100.02)
    assert (desk.events, desk.engine.tally.rejected) == ([], {"bad_print": 1})
    assert desk.trade_at(A=95.5).snapshot().limits[0].state == "violated"


@pytest.mark.parametrize("ticked", [False, True])
def test_a_wrong_last_row_can_be_deleted_from_the_file(ticked):
    shorter, monday = CLOSES.copy(), at("2024-03-18 10:00")
    shorter.loc["2024-03-15", "A"] = np.nan
    fresh, desk = (Desk(each, EVENING, HELD) for each in (shorter, times(CLOSES, "A", -1, 1.2)))
    if ticked:
        desk.trade_at(monday, A=100.0, B=50.0).trade_at(monday + 3600 * SECOND, A=100.0, B=50.0)
    desk.restart().warm_up(shorter, desk.now)
    if not ticked:
        assert figures(desk) == pytest.approx(figures(fresh))
    assert desk.var(method="historical") == pytest.approx(fresh.var(method="historical"), rel=0.03)
    assert desk.engine.instrument("A").volatility[0].bars == 398
