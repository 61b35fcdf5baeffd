"""Bad prints, real crashes, and prices that can be negative."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agents.messages import arrays
from riskcore import InstrumentSettings
from riskcore.times import DAY, MINUTE, SECOND
from tests.support.markets import (
    OPEN,
    Run,
    bar_ticks,
    closes,
    disordered_ticks,
    figure,
    rows_of,
    settings_for,
    ticks_of,
)

SETTINGS = settings_for({"book": {"A": 10, "B": -7}})
ROWS = sorted(rows_of(disordered_ticks(200)), key=lambda row: row[1])
T = OPEN + 200 * MINUTE


@cache
def clean():
    return Run(SETTINGS).feed(ticks_of(*ROWS)).finish()


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(900, 1550), st.sampled_from([10, 0.1, 1.6]), st.integers(1, 2), st.booleans())
def test_an_isolated_bad_print_changes_nothing_wherever_the_batch_is_cut(at, factor, copies, cut):
    symbol, time, price = ROWS[at]
    run = Run(SETTINGS).feed(ticks_of(*ROWS[: at + 1]))
    bad, rest = [(symbol, time, price * factor)] * copies, ROWS[at + 1 :]
    if cut:
        value = run.engine.snapshot("book").value
        assert run.feed(ticks_of(*bad), 1).engine.snapshot("book", T).value == value
        run.restart(SETTINGS, arrays.decode(arrays.encode(run.engine.state())))
    run.feed(ticks_of(*([] if cut else bad), *rest)).finish()
    assert run.judged == clean().judged
    assert run.engine.tally.rejected == {"bad_print": copies}


@pytest.mark.slow
@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from([1, 3, 50]))
def test_a_wild_feed_gives_the_same_bars_at_any_batch_size(seed, batch):
    random = np.random.default_rng(seed)
    rows = rows_of(disordered_ticks(130, seed % 10))
    factors = random.choice([1, 1.06, 0.9, 3, 0.2], len(rows), p=[0.9, 0.03, 0.03, 0.02, 0.02])
    ticks = ticks_of(*((s, t, p * f) for (s, t, p), f in zip(rows, factors, strict=True)))
    whole, cut = (Run(SETTINGS).feed(ticks, size).finish() for size in (None, batch))
    assert (cut.judged, cut.engine.tally) == (whole.judged, whole.engine.tally)


def after(*moves, now=None):
    run = Run(settings_for({"book": {"A": 1}}))
    prices = closes(200, 1)
    run.engine.warm_up([bar_ticks(100 * prices / prices[-1])], T)
    run.feed(ticks_of(*(("A", T + int(delay * SECOND), price) for delay, price in moves)), 1)
    return run.engine.snapshot("book", now).value, run.engine.tally.rejected.get("bad_print", 0)


def test_a_crash_passes_with_its_second_tick_and_a_spike_does_not():
    assert after((0, 100), (1, 60)) == (100, 0)
    assert after((0, 100), (1, 60), (1.001, 60.5)) == (60.5, 0)
    assert after((0, 100), (1, 90), (1.1, 80), (1.2, 79)) == (79, 0)
    assert after((0, 100), (1, 110), (1.1, 100.2)) == (100.2, 1)


def test_a_moderate_move_that_nothing_contradicts_in_time_is_believed():
    assert after((0, 100), (1, 90), (30, 100), (31, 100)) == (100, 0)
    assert after((0, 100), (1, 1000), (30, 100)) == (100, 1)


def test_daily_closes_are_never_filtered():
    prices = closes(150, 1)
    prices[140] *= 3
    run = Run(settings_for({"book": {"A": 1}}, bars=("1d",))).feed(bar_ticks(prices, DAY)).finish()
    assert [row[-1] for row in run.judged] == pytest.approx(-np.diff(prices[100:, 0]))


def test_price_differences_carry_an_instrument_through_zero():
    prices = closes(400, 1) - 100
    assert prices.min() < 0 < prices.max()
    spread = {"A": InstrumentSettings(returns="difference", multiplier=1000)}
    run = Run(settings_for({"book": {"A": 2}}, instruments=spread)).feed(bar_ticks(prices)).finish()
    losses = -2000 * np.diff(prices[:, 0])
    assert [row[-1] for row in run.judged] == pytest.approx(losses[100:])
    snapshot = run.engine.snapshot("book")
    assert figure(snapshot, "historical", 0.95).var == pytest.approx(
        np.quantile(losses[-120:], 0.95)
    )
