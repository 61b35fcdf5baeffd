"""A restart with other settings keeps what still applies."""

import pytest

from riskcore.engine.settings_changes import describe_changes
from riskcore.settings import FeedSettings
from riskcore.times import DAY, MINUTE
from tests.support.markets import OPEN, Run, bar_ticks, closes, figure, settings_for

PRICES = closes(400, 3)
BEFORE = settings_for({"old": {"B": 1}, "kept": {"A": 10}})
EARLY, LATE = bar_ticks(PRICES[:300]), bar_ticks(PRICES[300:], start=OPEN + 300 * MINUTE)


def resumed(settings):
    return Run(settings, Run(BEFORE).feed(EARLY).engine.state())


def test_counts_follow_their_names_when_books_methods_and_levels_change():
    after = settings_for(
        {"kept": {"A": 10}, "new": {"C": 1}}, methods=("ewma", "evt"), confidence=(0.9, 0.95)
    )
    engine = resumed(after).feed(LATE).finish().engine
    unbroken = Run(BEFORE).feed(EARLY).feed(LATE).finish().engine
    for method in ("ewma", "evt"):
        kept, expected = (figure(e.snapshot("kept"), method, 0.95) for e in (engine, unbroken))
        assert (kept.observations, kept.breaches) == (expected.observations, expected.breaches)
    assert figure(engine.snapshot("kept"), "evt", 0.9).observations == 101
    assert figure(engine.snapshot("new"), "evt", 0.95).observations == 101
    notes = "\n".join(describe_changes(BEFORE, after, engine.holdings.ledger))
    assert "new books, with counts from zero: new" in notes
    assert "dropped with their counts: garch, historical" in notes


def test_a_changed_model_is_refitted_on_the_stored_window():
    after = settings_for({"kept": {"A": 10}}, window=100, model={"ewma_lambda": 0.9})
    kept = resumed(after).finish().engine.instrument("A").volatility[0]
    fresh = Run(after).feed(EARLY).finish().engine.instrument("A").volatility[0]
    assert kept.bars == 100
    assert kept.ewma == pytest.approx(fresh.ewma, rel=1e-3)


def test_a_new_bar_size_is_warmed_from_history_and_the_old_one_is_left_alone():
    run = resumed(settings_for({"kept": {"A": 10}}, bars=("1m", "1d")))
    before = figure(run.engine.snapshot("kept"), horizon="1m")
    assert run.engine.snapshot("kept").status == "warming"
    run.engine.warm_up([bar_ticks(PRICES, DAY, OPEN - 400 * DAY, DAY)], OPEN + DAY)
    assert run.engine.snapshot("kept").status == "ok"
    assert figure(run.engine.snapshot("kept"), horizon="1m") == before


def test_symbols_past_the_limit_are_counted_and_held_ones_never_are():
    run = Run(settings_for({"book": {"C": 1}}, feed=FeedSettings(max_symbols=2))).feed(EARLY)
    assert run.engine.tally.rejected == {"too_many_symbols": 300}
    assert run.engine.view().symbols == ["C", "A"]
