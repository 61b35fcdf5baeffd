"""Inputs under which a wrong figure could pass for a sound one."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from agents.messages import arrays
from riskcore.engine.engine import RiskEngine
from riskcore.feed.frames import reduce_ticks
from riskcore.markets.actions import corporate_action
from riskcore.settings import EngineSettings
from riskcore.times import DAY, HOUR, SECOND, format_instant
from tests.support.markets import ticks_of

TODAY = 20_000 * DAY
NOON = TODAY + 12 * HOUR
TOMORROW = format_instant(TODAY + DAY)[:10]
CALL = {
    "option": "call",
    "underlying": "A",
    "strike": 90,
    "expiry": format_instant(TODAY + 60 * DAY)[:10],
    "implied_volatility": 0.2,
}


def settings(positions, **instruments):
    books = {"book": {"positions": positions}}
    chosen = {"model": {"window": 250}, "books": books, "instruments": instruments}
    return msgspec.convert(chosen, EngineSettings)


def warm(positions, **instruments):
    engine = RiskEngine(settings(positions, **instruments))
    prices = np.cumprod(1 + 0.01 * np.random.default_rng(0).standard_normal(260))
    rows = [("A", TODAY + (i - 260) * DAY, 100 * p / prices[-1]) for i, p in enumerate(prices)]
    engine.warm_up([replace(ticks_of(*rows), span=DAY)], NOON)
    tick(engine, NOON, 100.0)
    return engine


def tick(engine, time, price, symbol="A", arrival=None):
    ticks = ticks_of((symbol, time, price))
    return engine.apply(reduce_ticks(ticks, engine.settings.timing, np.array([arrival or time])))


def trade_tomorrow(engine, price, symbol="A", later=0):
    times = [NOON + DAY + later + second * SECOND for second in range(4)]
    return [event for time in times for event in tick(engine, time, price, symbol)], times[-1]


@pytest.mark.parametrize("hours", [1, 23, 25, 72])
def test_a_feed_that_repeats_its_last_tick_stays_stale(hours):
    engine, now = warm({"A": 100}), NOON + hours * HOUR
    tick(engine, NOON, 100.0, arrival=now)
    snapshot = engine.snapshot("book", now)
    assert (snapshot.status, snapshot.price_age_seconds) == ("stale", hours * 3600)
    assert engine.check("book", {"A": 1}, now).decision == "deny"


def test_an_option_that_format_1_left_unadjusted_is_adjusted_at_the_start():
    split = {"splits": {TOMORROW: 4}}
    engine, unheld = warm({"C": 100}, C=CALL, A=split), warm({"A": 1}, C=CALL, A=split)
    (_, now), _ = trade_tomorrow(engine, 25.0), trade_tomorrow(unheld, 25.0)
    state = arrays.decode(arrays.encode(unheld.state()))
    del state["quotes"], state["ledger"]
    state["adjustments"]["old_strikes"] = {"C": 90.0}
    opened = RiskEngine(engine.settings, state)
    assert opened.holdings.ledger.accounts["book"].positions == {"C": 400}
    assert opened.snapshot("book", now).value == pytest.approx(engine.snapshot("book", now).value)


def test_a_dividend_beyond_the_price_waits_to_be_corrected():
    engine = warm({"A": 100}, A={"dividends": {TOMORROW: 150}})
    _, now = trade_tomorrow(engine, 99.0)
    snapshot = engine.snapshot("book", now)
    assert (snapshot.status, snapshot.pnl_today) == ("stale", pytest.approx(-100))
    engine.book(corporate_action("A", "dividend", TOMORROW, 1.5))
    snapshot = engine.snapshot("book", now)
    assert (snapshot.status, snapshot.pnl_today) == ("ok", pytest.approx(50))


def test_an_option_is_not_settled_before_its_underlying_has_a_price():
    expiring = {**CALL, "underlying": "B", "expiry": format_instant(TODAY)[:10]}
    engine = warm({"A": 100, "C": 100}, C=expiring)
    events, now = trade_tomorrow(engine, 100.0)
    assert not [each for each in events if each.type == "expiry"]
    assert engine.snapshot("book", now).reason == "no price yet for B"
    events, _ = trade_tomorrow(engine, 95.0, "B", later=HOUR)
    events += trade_tomorrow(engine, 95.0, "B", later=DAY)[0]
    assert [each.price for each in events if each.type == "expiry"] == [5]
