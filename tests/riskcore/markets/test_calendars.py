"""Trading hours, gaps and the time of day."""

from datetime import UTC, datetime

import numpy as np
import pytest

from riskcore import InstrumentSettings
from riskcore.errors import SettingsError
from riskcore.feed.ticks import Ticks
from riskcore.markets.sessions import load_calendar
from riskcore.markets.settings import CalendarSettings
from riskcore.times import DAY, HOUR, MINUTE, SECOND
from tests.support.markets import (
    OPEN,
    Run,
    bar_ticks,
    closes,
    figure,
    settings_for,
    ticks_of,
    weekday_closes,
)


def at(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()) * SECOND


EXTENDED = CalendarSettings(exchange="XNYS", open="04:00", close="20:00")


@pytest.mark.parametrize(
    ("calendar", "time", "day"),
    [
        ("XNYS", "2024-03-08 14:29", None),
        ("XNYS", "2024-03-11 13:30", "2024-03-11"),  # daylight saving has begun
        ("XNYS", "2024-07-04 15:00", None),
        ("XNYS", "2024-11-29 17:59", "2024-11-29"),
        ("XNYS", "2024-11-29 18:00", None),  # a half day
        (EXTENDED, "2024-01-10 00:30", "2024-01-09"),
        (EXTENDED, "2024-11-29 22:00", None),
        ("XTKS", "2024-03-11 03:00", None),  # lunch
        ("XTKS", "2024-03-11 03:30", "2024-03-11"),
        ("XSHG", "2040-03-12 02:00", "2040-03-12"),  # beyond its published holidays
        ("XSHG", "2040-03-12 03:29", "2040-03-12"),
        ("XSHG", "2040-03-12 03:30", None),  # where it still stops for lunch
        ("XSHG", "2040-03-12 05:00", "2040-03-12"),
        ("XHKG", "2060-03-12 04:30", None),
        ("XSES", "2060-03-12 04:30", "2060-03-12"),  # which has no break
        ("FX", "2024-03-08 21:59", "2024-03-08"),
        ("FX", "2024-03-09 12:00", None),
        ("FX", "2024-03-10 21:00", "2024-03-11"),
    ],
)
def test_a_time_belongs_to_its_trading_day_or_to_none(calendar, time, day):
    trading, days = load_calendar(calendar).locate(np.array([at(time)]))
    assert (days[0] * DAY if trading[0] else None) == (day and at(day))


def test_an_unknown_exchange_is_named():
    with pytest.raises(SettingsError, match=r"calendar is 'xnys'.*did you mean XNYS"):
        settings_for({}, calendar="xnys")


def test_each_instrument_has_its_own_daily_close_and_closed_hours_change_nothing():
    instruments = {"B": InstrumentSettings(calendar="FX"), "C": InstrumentSettings(calendar="24/7")}
    books = {name: {name: 1} for name in "ABC"}
    run = Run(settings_for(books, bars=("1d",), calendar="XNYS", instruments=instruments))
    history = weekday_closes(closes(200, 3))  # to Friday 2022-10-14
    run.engine.warm_up([history], at("2022-10-15"))
    last = dict(zip("ABC", history.prices[-3:], strict=True))
    moves = {"19:59": 1, "20:59": 2, "23:59": 3}
    rows = [(s, at(f"2022-10-17 {t}"), last[s] + move) for t, move in moves.items() for s in "ABC"]
    run.feed(ticks_of(*rows, *((s, at("2022-10-18 15:00"), last[s] + 3.5) for s in "ABC")))
    assert {row[0]: (row[2], round(row[-1], 9)) for row in run.judged} == {
        name: (at("2022-10-17"), -move) for name, move in zip("ABC", (1, 2, 3), strict=True)
    }
    assert [run.engine.snapshot(name).pnl_today for name in "AB"] == pytest.approx([2.5, 1.5])
    assert run.engine.tally.out_of_hours == 2


def test_a_price_ages_only_while_its_market_is_open():
    run = Run(settings_for({"book": {"A": 1}}, bars=("1d",), calendar="XNYS"))
    run.engine.warm_up([weekday_closes(closes(200, 1))], at("2022-10-15"))
    sunday, monday = (
        run.engine.snapshot("book", at(t)) for t in ("2022-10-16", "2022-10-17 13:32")
    )
    assert (sunday.status, sunday.market_open) == ("ok", False)
    assert (monday.status, monday.price_age_seconds) == ("stale", 120)


@pytest.mark.parametrize(("bar", "missed", "factor"), [("1m", 4 * DAY, 5760), ("1d", 14 * DAY, 10)])
def test_days_of_downtime_are_not_one_bar(bar, missed, factor):
    history = bar_ticks(closes(200, 1)) if bar == "1m" else weekday_closes(closes(200, 1))
    run = Run(settings_for({"book": {"A": 1}}, bars=(bar,)))
    run.engine.warm_up([history], OPEN + 999 * DAY)
    before, back = figure(run.engine.snapshot("book")), int(history.times[-1]) + missed + SECOND
    moved = history.prices[-1] * (1 - 0.005 * factor**0.5)  # half an ordinary move, for that long
    run.feed(ticks_of(("A", back, moved), ("A", back + SECOND, moved))).finish()
    assert run.judged[0][3][0][2] == pytest.approx(before.frozen_var * factor**0.5, rel=0.01)
    assert {each.type for each in run.events} - {"history_mismatch"} == {"history_gap"}
    assert figure(run.engine.snapshot("book")).var < 1.2 * before.var


def sessions(days, seed=0):
    """15-minute bars with a loud night and a U-shaped day."""
    times = np.arange(at("2021-01-04"), at("2021-01-04") + days * DAY, 15 * MINUTE)
    trading, day = load_calendar("XNYS").locate(times)
    times, day = times[trading], day[trading]
    slots = np.arange(len(times)) - np.searchsorted(day, day)
    scales = np.where(slots == 0, 6, 0.6 + (slots - 13) ** 2 / 80)
    prices = 100 * np.cumprod(
        1 + 0.002 * scales * np.random.default_rng(seed).standard_t(6, len(times))
    )
    return Ticks(("A",), np.zeros(len(times), np.int64), times, prices, 15 * MINUTE), slots


@pytest.mark.slow
@pytest.mark.parametrize("calendar", ["XNYS", None])
def test_the_open_is_no_daily_false_alarm(calendar):
    ticks, slots = sessions(500)
    settings = settings_for({"book": {"A": 1}}, bars=("15m",), window=500, calendar=calendar)
    run = Run(settings).feed(ticks).finish()
    breached = np.array([loss > var[0][0] for *_, var, _, loss in run.judged])
    slots = slots[-len(breached) :]
    for chosen in (slots == 0, (slots > 0) & (slots < 4), (slots > 10) & (slots < 16)):
        assert 0.025 < breached[chosen].mean() < 0.08
    assert Run(settings).feed(ticks, 37).finish().judged == run.judged


@pytest.mark.slow
def test_a_closed_market_keeps_its_risk_beside_one_that_never_closes():
    stock, _ = sessions(40)
    times = np.arange(stock.times[0], at("2021-02-15 12:00"), 15 * MINUTE)
    coin = [
        ("B", t, p)
        for t, p in zip(times.tolist(), closes(len(times), 1, 1, 1e-4)[:, 0], strict=True)
    ]
    rows = [("A", t, p) for t, p in zip(stock.times.tolist(), stock.prices, strict=True)] + coin
    books = {"both": {"A": 100, "B": 1}, "stock": {"A": 100}}
    instruments = {"A": InstrumentSettings(calendar="XNYS")}
    run = Run(settings_for(books, bars=("15m",), instruments=instruments))
    engine = run.feed(ticks_of(*sorted(rows, key=lambda row: row[1]))).finish().engine
    both, alone = (figure(engine.snapshot(name), "garch").var for name in books)
    assert both == pytest.approx(alone, rel=0.05)
    weekend = [row for row in run.of("both") if row[1] > at("2021-02-13") + HOUR]
    assert max(row[2][1][2] for row in weekend) < 0.01 * alone


def test_a_run_of_zero_returns_does_not_collapse_any_method():
    prices = closes(400, 1)
    prices[340:] = prices[339]
    snapshot = (
        Run(settings_for({"book": {"A": 1}}, window=400))
        .feed(bar_ticks(prices))
        .finish()
        .engine.snapshot("book")
    )
    assert min(figure(snapshot, m).var for m in ("evt", "garch", "ewma")) > 0.003 * snapshot.value
