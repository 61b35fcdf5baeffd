"""Results depend on the ticks and the settings, and on nothing else."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agents.messages import arrays
from riskcore.factors import history
from riskcore.feed.frames import Frame, reduce_ticks
from riskcore.times import DAY
from tests.support.markets import (
    LATER,
    Run,
    bar_ticks,
    closes,
    disordered_ticks,
    rows_of,
    settings_for,
    ticks_of,
)

BOOKS = {"mixed": {"A": 10, "B": -7, "C": 3}, "thin": {"C": -5}}
METHODS = ("evt", "garch", "ewma", "historical", "evt_adaptive")
SETTINGS = settings_for(BOOKS, bars=("1m", "2m"), horizons=("1m", "2m", "3m"), methods=METHODS)
TICKS = disordered_ticks(320)
few = settings(max_examples=6)


@cache
def whole():
    return Run(SETTINGS).feed(TICKS).finish()


def breaches(run):
    return [event for event in run.events if event.type == "breach"]


def test_the_reference_run_judges_every_horizon_and_has_late_ticks():
    assert {row[1] for row in whole().judged} == {"1m", "2m", "3m"}
    assert whole().of("thin")
    assert breaches(whole())
    tally = whole().engine.tally
    assert tally.rejected["late"] > 0
    assert tally.ticks + tally.rejected["late"] == len(TICKS)


@pytest.mark.slow
@pytest.mark.parametrize("batch", [1, 2, 7, 100, 1001])
def test_batch_size_changes_nothing(batch):
    run = Run(SETTINGS).feed(TICKS, batch).finish()
    assert run.judged == whole().judged
    assert breaches(run) == breaches(whole())
    assert run.engine.tally == whole().engine.tally
    assert run.engine.snapshot("mixed") == whole().engine.snapshot("mixed")


@pytest.mark.slow
def test_frames_that_share_a_look_at_running_losses_change_nothing():
    run = Run(SETTINGS)
    for number, start in enumerate(range(0, len(TICKS), 5)):
        frame = reduce_ticks(TICKS[start : start + 5], SETTINGS.timing)
        run.events += run.engine.apply(frame, more_follows=number % 4 != 0)
    assert run.finish().judged == whole().judged
    assert breaches(run) == breaches(whole())
    assert run.engine.snapshot("mixed") == whole().engine.snapshot("mixed")


@pytest.mark.slow
@few
@given(st.integers(1000, len(TICKS)))
def test_cutting_off_the_input_changes_no_earlier_forecast(cut):
    judged = Run(SETTINGS).feed(TICKS[:cut]).judged
    assert judged == whole().judged[: len(judged)]


@pytest.mark.slow
@few
@given(st.lists(st.integers(0, len(TICKS)), min_size=1, max_size=4))
def test_restarts_from_stored_state_change_nothing(cuts):
    run, start = Run(SETTINGS), 0
    for cut in sorted(cuts):
        run.feed(TICKS[start:cut])
        run.restart(SETTINGS, arrays.decode(arrays.encode(run.engine.state())))
        start = cut
    run.feed(TICKS[start:]).finish()
    assert run.judged == whole().judged
    assert run.engine.verdicts() == whole().engine.verdicts()
    assert run.engine.snapshot("mixed") == whole().engine.snapshot("mixed")


def test_other_books_change_nothing():
    alone = settings_for(
        {"thin": BOOKS["thin"]}, bars=SETTINGS.bars, horizons=SETTINGS.horizons, methods=METHODS
    )
    assert Run(alone).feed(TICKS).finish().of("thin") == whole().of("thin")


def test_every_tick_delivered_twice_changes_nothing():
    twice = ticks_of(*(row for row in rows_of(TICKS) for _ in range(2)))
    assert Run(SETTINGS).feed(twice, 33).finish().judged == whole().judged


@cache
def without_leaps():
    ticks, config = bar_ticks(closes(900, 2)), settings_for({"book": {"A": 1, "B": 1}})
    return ticks, config, Run(config).feed(ticks_of(*rows_of(ticks)))


@pytest.mark.slow
@pytest.mark.parametrize("ahead", [DAY // 24, DAY, 3650 * DAY])
@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("batch", [1501, None])
def test_one_tick_far_in_the_future_moves_no_watermark(ahead, copies, batch):
    ticks, config, clean = without_leaps()
    rows = rows_of(ticks)
    rows[1500:1500] = [("Z", rows[1500][1] + ahead, 5.0)] * copies
    run = Run(config).feed(ticks_of(*rows), batch)
    assert run.judged == clean.judged
    assert run.engine.tally.rejected == {}


@cache
def in_time_order():
    rows = sorted(rows_of(TICKS), key=lambda row: row[1])
    return rows, Run(SETTINGS).feed(ticks_of(*rows)).finish()


@pytest.mark.slow
@few
@given(st.integers(0, 2**32))
def test_how_sources_interleave_changes_nothing(seed):
    random = np.random.default_rng(seed)
    ordered, one_source = in_time_order()
    sources = random.integers(0, 3, len(ordered))
    queues = []
    for source in range(3):
        ticks = ticks_of(*(row for row, s in zip(ordered, sources, strict=True) if s == source))
        frames = [
            reduce_ticks(ticks[at : at + 50], SETTINGS.timing) for at in range(0, len(ticks), 50)
        ]
        frames.append(Frame(finished_at=LATER))
        queues.append([replace(frame, source=source, sources=3) for frame in frames])
    run = Run(SETTINGS)
    while queues := [queue for queue in queues if queue]:
        run.apply(queues[int(len(queues) * random.random() ** 3)].pop(0))
    assert run.judged == one_source.judged


@pytest.mark.slow
@pytest.mark.parametrize("stretch", [1, 7, 500])
def test_a_warm_up_is_the_same_however_many_rows_it_takes_at_once(stretch, monkeypatch):
    def warm_state():
        engine = Run(settings_for(BOOKS, bars=("1m", "5m", "1d"))).engine
        engine.warm_up([TICKS[:600], TICKS[400:1200]], LATER)
        return arrays.encode(engine.state())

    at_once = warm_state()
    monkeypatch.setattr(history, "_ROWS_AT_ONCE", stretch)
    assert warm_state() == at_once
