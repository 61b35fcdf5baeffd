from dataclasses import replace

import numpy as np

from agents.worker.clock import QuietClock
from riskcore.feed.frames import reduce_ticks
from riskcore.times import DAY, MINUTE, SECOND
from tests.support.markets import OPEN, Run, settings_for, ticks_of

SETTINGS = settings_for({"book": {"A": 1}})
TICKS = ticks_of(("A", OPEN + 40 * SECOND, 10), ("A", OPEN + 50 * SECOND, 10.1))
CLOSE = OPEN + MINUTE + 2 * SECOND


def engine_after_ticks(arrival, sources=1):
    frame = reduce_ticks(TICKS, SETTINGS.timing, np.full(2, arrival))
    return Run(SETTINGS).apply(replace(frame, sources=sources)).engine


def test_a_quiet_live_feed_is_moved_on_only_to_the_close_of_its_open_bar():
    engine, clock = engine_after_ticks(OPEN + 50 * SECOND), QuietClock(SETTINGS.feed)
    assert clock.due(engine, CLOSE - 1, OPEN) == {}
    assert clock.due(engine, CLOSE + DAY, OPEN) == {0: CLOSE}
    assert clock.due(engine, CLOSE + DAY + SECOND, OPEN) == {}


def test_a_recording_may_pause_until_it_is_stale():
    arrival = OPEN + 100 * DAY
    engine, clock = engine_after_ticks(arrival), QuietClock(SETTINGS.feed)
    assert clock.due(engine, arrival + 59 * SECOND, OPEN) == {}
    assert clock.due(engine, arrival + 60 * SECOND, OPEN) == {0: CLOSE}


def test_an_outage_is_not_silence():
    engine, back = engine_after_ticks(OPEN + 50 * SECOND), OPEN + 10 * MINUTE
    assert QuietClock(SETTINGS.feed).due(engine, back + SECOND, back) == {}


def test_an_idle_source_follows_where_the_others_were_a_while_ago():
    arrival = OPEN + 100 * DAY
    engine, clock = engine_after_ticks(arrival, sources=2), QuietClock(SETTINGS.feed)
    assert clock.due(engine, arrival, OPEN) == {}
    assert clock.due(engine, arrival + 2 * SECOND, OPEN) == {}
    assert clock.due(engine, arrival + 3 * SECOND, OPEN) == {1: OPEN + 50 * SECOND}
