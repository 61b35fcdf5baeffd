"""A declared split or dividend leaves every figure as if it had not happened."""

import numpy as np
import pytest

from agents.messages import arrays
from riskcore import BookSettings, InstrumentSettings
from riskcore.books.changes import Fill
from riskcore.markets.actions import corporate_action
from riskcore.times import DAY, HOUR, format_instant
from tests.support.markets import OPEN, Run, bar_ticks, closes, figure, settings_for, ticks_of
from tests.support.sharing import once_per_run

PRICES = closes(24 * 130, 2, volatility=0.002)
EX = 24 * 120
DATE = format_instant(OPEN + 120 * DAY)[:10]
RAW = PRICES.copy()
RAW[EX:, 0] /= 4
BOOK = {"book": {"A": 10, "B": -5}}
SPLIT = {"A": InstrumentSettings(splits={DATE: 4})}


def hourly(instruments):
    return settings_for(
        BOOK, bars=("1h", "1d"), horizons=("1h", "5h", "1d", "3d"), instruments=instruments
    )


def ticks(prices, start=0, stop=None):
    return bar_ticks(prices[start:stop], HOUR, OPEN + start * HOUR + 60)


def numbers(run):
    return np.array([[*np.ravel(row[3]), row[-1]] for row in run.judged])


def numbers_without_actions():
    return numbers(Run(hourly({})).feed(ticks(PRICES)).finish())


@pytest.mark.slow
@pytest.mark.parametrize("batch", [None, 1])
def test_a_declared_split_changes_the_quantity_and_no_figure(batch):
    run = Run(hourly(SPLIT)).feed(ticks(RAW, 0, EX - 2)).feed(ticks(RAW, EX - 2, EX + 3), batch)
    assert run.engine.snapshot("book").value == pytest.approx(PRICES[EX + 2] @ [10, -5])
    run.restart(hourly(SPLIT), arrays.decode(arrays.encode(run.engine.state())))
    run.feed(ticks(RAW, EX + 3)).finish()
    assert numbers(run) == pytest.approx(once_per_run(numbers_without_actions), rel=1e-5)
    assert run.engine.holdings["book"].quantity("A") == 40
    assert [each.type for each in run.events if not each.book] == ["split"]


@pytest.mark.slow
@pytest.mark.parametrize("history", [RAW, PRICES * [0.25, 1]], ids=["raw", "adjusted"])
def test_history_is_adjusted_once_and_the_opening_positions_not_at_all(history):
    plain, run = Run(hourly({})), Run(hourly(SPLIT))
    plain.engine.warm_up([ticks(PRICES * [0.25, 1])], OPEN + 999 * DAY)
    run.engine.warm_up([ticks(history)], OPEN + 999 * DAY)
    expected, actual = ([f.var for f in each.engine.snapshot("book").risk] for each in (plain, run))
    assert actual == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_an_undeclared_split_is_reported_and_a_late_declaration_mends_it():
    plain = Run(hourly({})).feed(ticks(PRICES, 0, EX + 30))
    gap = RAW.copy()
    gap[EX - 4 : EX] = np.nan
    run = Run(hourly({})).feed(ticks(gap, 0, EX + 30))
    (event,) = [each for each in run.events if not each.book]
    assert (event.type, event.symbol, event.ratio) == ("suspected_split", "A", 4)
    for _ in range(2):
        run.engine.book(corporate_action("A", "split", DATE, 4))
    mended, expected = run.engine.snapshot("book"), plain.engine.snapshot("book")
    assert (mended.value, mended.pnl_today) == pytest.approx((expected.value, expected.pnl_today))
    for horizon in ("1h", "1d"):
        assert figure(mended, horizon=horizon).var == pytest.approx(
            figure(expected, horizon=horizon).var, rel=0.3
        )


def test_a_fill_before_the_open_on_the_ex_date_is_in_new_shares():
    run = Run(hourly(SPLIT))
    run.engine.warm_up([ticks(RAW, 0, EX)], OPEN + EX * HOUR)
    price = PRICES[EX - 1, 0] / 4
    run.engine.book(Fill("1", "book", "A", 8, price), arrival=OPEN + EX * HOUR + 1)
    run.feed(ticks_of(("A", OPEN + (EX + 1) * HOUR, price + 0.1)))
    assert run.engine.holdings["book"].quantity("A") == 48
    assert run.engine.snapshot("book").pnl_today == pytest.approx(4.8)


@pytest.mark.slow
def test_a_dividend_is_no_loss():
    paid = PRICES.copy()
    paid[EX:, 0] -= 3
    run = Run(hourly({"A": InstrumentSettings(dividends={DATE: 3})})).feed(ticks(paid, 0, EX + 5))
    plain = Run(hourly({})).feed(ticks(PRICES, 0, EX + 5))
    assert run.engine.snapshot("book").pnl_today == pytest.approx(
        plain.engine.snapshot("book").pnl_today
    )
    run.feed(ticks(paid, EX + 5)).finish(), plain.feed(ticks(PRICES, EX + 5)).finish()
    assert numbers(run)[:, -1] == pytest.approx(numbers(plain)[:, -1])


def test_a_first_live_price_far_from_the_history_is_reported():
    run = Run(hourly({}))
    run.engine.warm_up([ticks(PRICES, 0, EX)], OPEN + EX * HOUR)
    run.feed(ticks(PRICES * [100, 1], EX, EX + 3))
    assert [(e.type, e.symbol) for e in run.events if not e.book] == [("history_mismatch", "A")]


@pytest.mark.slow
def test_a_split_leaves_a_position_in_money_alone():
    books = {"book": BookSettings(positions={"A": 1}, constant_value=True)}
    run = Run(settings_for(books, bars=("1h",), instruments=SPLIT)).feed(ticks(RAW)).finish()
    assert [row[-1] for row in run.judged] == pytest.approx(1 - PRICES[101:, 0] / PRICES[100:-1, 0])
