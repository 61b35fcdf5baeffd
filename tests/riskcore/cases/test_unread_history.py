"""A restart may leave a history unread only while reading it again would change nothing."""

import numpy as np
import pytest

from agents.messages import arrays
from riskcore.markets.actions import CorporateAction, Correction
from riskcore.times import DAY
from tests.riskcore.cases.desk import Desk, at, history_of, invented, limit

MONDAY = at("2024-03-11 09:31")
HELD = {"A": 10, "B": -5}


@pytest.fixture
def closes():
    return invented("2024-03-08", A=100.0, B=50.0)


def day_of(date):
    return int(np.datetime64(date, "D").astype(int))


def test_history_that_was_taken_whole_has_nothing_for_a_restart(closes):
    desk = Desk(closes, MONDAY, HELD).trade_at(A=101.0, B=50.5)
    desk.fill("A", 1, 101.0)
    desk.book(CorporateAction("A", "dividend", day_of("2024-03-12"), 1.0))
    engine = desk.trade_at(MONDAY + DAY, A=100.0, B=50.0).restart().engine
    before = arrays.encode(engine.state())
    assert engine.history_taken_whole
    assert engine.warm_up(history_of(closes), desk.now) == 0
    assert arrays.encode(engine.state()) == before


def test_no_history_is_not_taken_whole(closes):
    assert not Desk(None, MONDAY, HELD).engine.history_taken_whole
    engine = Desk(closes, MONDAY, HELD).engine
    engine.warm_up([], MONDAY)
    assert not engine.history_taken_whole


def test_rows_whose_time_had_not_come_are_still_to_take(closes):
    desk = Desk(closes, at("2024-03-06 18:00"), HELD).restart()
    assert not desk.engine.history_taken_whole
    assert desk.warm_up(closes, MONDAY) == 2
    assert desk.engine.history_taken_whole


def test_new_settings_call_for_the_history_even_once_changed_back(closes):
    desk = Desk(closes, MONDAY, HELD)
    limited = {"desk": {"positions": HELD, "limits": limit("var", 100.0)}}
    assert desk.restart(books=limited).engine.history_taken_whole
    assert not desk.restart(bars=["1h"]).engine.history_taken_whole
    assert not desk.restart(bars=["1d"]).engine.history_taken_whole
    assert desk.warm_up(closes, MONDAY) == 2


def test_action_declared_for_a_day_of_the_history_calls_for_it(closes):
    desk = Desk(closes, MONDAY, HELD)
    desk.book(CorporateAction("A", "dividend", day_of("2024-03-01"), 1.0))
    assert not desk.restart().engine.history_taken_whole
    assert desk.warm_up(closes, MONDAY) == 1
    assert desk.engine.history_taken_whole


def test_symbol_that_had_no_room_calls_for_the_history_once_it_is_traded(closes):
    desk = Desk(closes, MONDAY, {"A": 10}, feed={"max_symbols": 1})
    assert desk.restart().engine.history_taken_whole
    desk.fill("B", 1, 50.0)
    assert not desk.restart().engine.history_taken_whole
    assert desk.warm_up(closes, MONDAY) == 1


def test_skipping_repeats_the_warnings_until_a_jump_is_confirmed(closes):
    closes.loc["2024-01-10", "A"] *= 100
    closes.loc[:"2024-02-01", "B"] *= 2
    desk = Desk(closes, MONDAY, HELD)
    told = list(desk.events)
    assert [event.type for event in told] == ["bad_history", "suspected_split"]
    desk.restart().engine.skip_history()
    assert desk.engine.unreported_events() == told
    desk.book(Correction("B", day_of("2024-02-02"), float(closes.loc["2024-02-02", "B"])))
    desk.restart().engine.skip_history()
    assert desk.engine.unreported_events() == told[:1]
