"""Daily volatility from shorter bars and from highs and lows, through restarts and corrections."""

from dataclasses import replace
from itertools import pairwise

import msgspec
import numpy as np
import pytest

from agents.messages import arrays
from riskcore import BookSettings, ModelSettings, RiskEngine
from riskcore.factors.finer import finer_bar
from riskcore.markets.actions import Correction
from riskcore.times import DAY, HOUR, MINUTE, SECOND
from tests.riskcore.adaptive.plain import METHOD, clustered_walk
from tests.support.markets import LATER, OPEN, Run, bar_ticks, closes, figure, settings_for

BOOKS = {"book": BookSettings(positions={"A": 1.0}, constant_value=True)}
DAILY = settings_for(BOOKS, bars=("1d",), window=500, methods=(METHOD,))
BOTH = msgspec.structs.replace(DAILY, bars=("2h", "1d"), horizons=("1d",))


def history(prices, ranges=True):
    """Daily rows from prices [day, step]."""
    extremes = np.column_stack([prices.max(axis=1), prices.min(axis=1)]) / prices[:, -1:]
    ticks = bar_ticks(prices[:, -1:], DAY, span=DAY)
    return [replace(ticks, extremes=extremes.astype(np.float32) if ranges else None)]


def live(prices, first_day):
    return bar_ticks(prices.reshape(-1, 1), 2 * HOUR, OPEN + first_day * DAY + MINUTE)


def var(engine):
    return figure(engine.snapshot("book"), METHOD).var


def warm(settings, ticks):
    run = Run(settings)
    run.engine.warm_up(ticks, LATER)
    return run


def forecasts(run):
    return np.array([row[2][0][2] for row in run.of("book")])


def stored(engine):
    return arrays.decode(arrays.encode(engine.state()))


@pytest.mark.parametrize(
    ("bars", "expected"),
    [
        ([DAY], None),
        ([MINUTE, HOUR], None),
        ([SECOND, 5 * MINUTE, HOUR, DAY], 5 * MINUTE),
        ([SECOND, 10 * SECOND, DAY], 10 * SECOND),
    ],
)
def test_the_shortest_bar_of_a_minute_or_more_feeds_the_daily_one(bars, expected):
    assert finer_bar(bars) == expected


def test_shorter_bars_follow_the_true_volatility_more_closely():
    prices, truth = clustered_walk(900, 12, 0)
    errors = []
    for settings in (DAILY, BOTH):
        run = warm(settings, history(prices[:300], False)).feed(live(prices[300:], 300)).finish()
        errors.append(np.log(forecasts(run) / truth[300:])[100:].std())
    assert errors[1] < 0.95 * errors[0]


def test_highs_and_lows_follow_the_true_volatility_more_closely():
    errors = []
    for seed in range(60):
        prices, truth = clustered_walk(301, 48, seed)
        figures = [var(warm(DAILY, history(prices[:-1], each)).engine) for each in (False, True)]
        errors.append(np.log(np.array(figures) / truth[-1]))
    plain, ranged = np.std(errors, axis=0)
    assert ranged < 0.95 * plain


@pytest.mark.parametrize("ranges", [False, True])
@pytest.mark.parametrize("bounce", [0.0, 0.008])
def test_the_level_does_not_jump_when_history_gives_way_to_ticks(ranges, bounce):
    """A spread's bounce makes the shorter bars three times as wild as the closes say."""
    levels = []
    for seed in range(12):
        random = np.random.default_rng(seed)
        moves = 0.01 * random.standard_normal((440, 12)) / 12**0.5
        prices = 100 * np.exp(moves.cumsum()).reshape(440, 12)
        bounced = prices[400:].copy()
        bounced[:, :-1] *= 1 + bounce * random.choice([-1, 1], (40, 11))
        run = warm(BOTH, history(prices[:400], ranges)).feed(live(bounced, 400)).finish()
        levels.append(forecasts(run) / (2.326 * 0.01))
    daily = np.mean(levels, axis=0)
    assert 0.88 < daily.min() < daily.max() < 1.15


@pytest.mark.parametrize("rows", [slice(-1, None), slice(-20, None), slice(-30), slice(None)])
@pytest.mark.parametrize("extremes", [(1.0, 0.01), (100.0, 1.0), (1.4, 0.6)])
def test_wrong_highs_and_lows_count_as_none(rows, extremes):
    prices, _ = clustered_walk(400, 12, 1)
    (without,), (wrong,) = history(prices), history(prices)
    without.extremes[rows], wrong.extremes[rows] = np.nan, extremes
    assert var(warm(DAILY, [wrong]).engine) == var(warm(DAILY, [without]).engine)


def test_a_low_in_another_unit_counts_as_none_in_a_crash_too():
    prices, _ = clustered_walk(400, 12, 1)
    prices[200:] *= 0.8
    (without,), (wrong,) = history(prices), history(prices)
    without.extremes[:370], wrong.extremes[:370, 1] = np.nan, 0.01
    assert var(warm(DAILY, [wrong]).engine) == var(warm(DAILY, [without]).engine)


def test_bad_prints_within_a_day_leave_the_daily_figure_alone():
    prices, _ = clustered_walk(340, 12, 1)
    spoiled = prices.copy()
    spoiled[-1, 4:6] *= 0.8
    clean, wrong = (
        var(warm(BOTH, history(prices[:300])).feed(live(each[300:], 300)).finish().engine)
        for each in (prices, spoiled)
    )
    assert wrong == pytest.approx(clean, rel=0.1)


@pytest.mark.parametrize("cuts", [[3600], [3605], [3000, 3607], [3601, 3603]])
def test_shorter_bars_give_the_same_as_history_and_as_ticks(cuts):
    """Each cut is a start on a longer history, with one tick in between."""
    settings = msgspec.structs.replace(BOTH, model=ModelSettings(window=500, refit_every=1))
    ticks = replace(live(clustered_walk(305, 12, 5)[0], 0), span=2 * HOUR)
    run = Run(settings)
    for cut, following in pairwise([*cuts, None]):
        run.engine.warm_up([ticks[:cut]], int(ticks.times[cut]) - 1)
        run.feed(ticks[cut : following and cut + 1]).restart(settings, stored(run.engine))
    expected = var(Run(settings).feed(ticks).finish().engine)
    assert var(run.finish().engine) == pytest.approx(expected, rel=1e-6)
    assert var(Run(DAILY).feed(ticks).finish().engine) != pytest.approx(expected, rel=0.01)


def _on_narrow_ranges(prices):
    (ticks,) = history(prices)
    ticks.extremes[-30:] = np.sqrt(ticks.extremes[-30:])
    return warm(BOTH, [ticks])


@pytest.mark.parametrize(
    "earlier",
    [
        _on_narrow_ranges,
        lambda prices: warm(BOTH, history(prices, False)),
        lambda prices: warm(
            msgspec.structs.replace(BOTH, methods=("evt",)), history(prices, False)
        ),
        lambda prices: warm(BOTH, history(prices[:-18])).feed(live(prices[-18:], 382)).finish(),
    ],
)
def test_a_restart_takes_the_highs_and_lows_that_the_history_now_has(earlier):
    prices, _ = clustered_walk(400, 12, 6)
    engine, expected = (
        RiskEngine(BOTH, stored(earlier(prices).engine)),
        var(warm(BOTH, history(prices)).engine),
    )
    assert var(engine) != pytest.approx(expected, rel=1e-3)
    engine.warm_up(history(prices), LATER)
    assert var(engine) == pytest.approx(expected, rel=1e-6)
    engine.warm_up(history(prices, False), LATER)
    assert var(engine) == pytest.approx(var(warm(BOTH, history(prices, False)).engine), rel=1e-6)


@pytest.mark.parametrize("cut", [5, 12, 127])
def test_a_restart_within_a_day_changes_nothing(cut):
    prices, _ = clustered_walk(330, 12, 2)
    ticks = live(prices[300:], 300)
    whole, run = (warm(BOTH, history(prices[:300])) for _ in range(2))
    run.feed(ticks[:cut]).restart(BOTH, stored(run.engine))
    run.engine.warm_up(history(prices[:300]), LATER)
    assert run.feed(ticks[cut:]).judged == whole.feed(ticks).judged


@pytest.mark.parametrize("days", [400, 1500])
def test_a_corrected_close_gives_what_the_right_one_would_have(days):
    """Of 1,500 days only the newest 1,042 are kept, and the slowest average remembers them all."""
    prices, _ = clustered_walk(days, 12, 3)
    (right,), (wrong,) = history(prices), history(prices)
    wrong.prices[-5] *= 1.2
    right.extremes[-5:-3] = np.nan  # their ranges were measured from the wrong close
    engine, expected = warm(DAILY, [wrong]).engine, var(warm(DAILY, [right]).engine)
    assert var(engine) > 1.3 * expected
    engine.book(Correction("A", OPEN // DAY + days - 5, float(right.prices[-5])))
    assert var(engine) == pytest.approx(expected, rel=1e-6)


def test_a_mended_history_gives_what_a_first_start_on_it_would():
    prices, _ = clustered_walk(400, 12, 4)
    (right,), (wrong,) = history(prices), history(prices)
    wrong.prices[-5] *= 1.2
    engine = RiskEngine(DAILY, stored(warm(DAILY, [wrong]).engine))
    engine.warm_up([right], LATER)
    assert var(engine) == pytest.approx(var(warm(DAILY, [right]).engine), rel=1e-6)


@pytest.mark.parametrize(("bar", "name"), [(DAY, "1d"), (MINUTE, "1m")])
def test_added_to_a_running_monitor_it_has_figures_at_once(bar, name):
    ticks = [bar_ticks(closes(450, 1), bar, span=bar)]
    chosen = {"bars": (name,), "window": 500, "model": {"seasonality": False}}
    before, after = (settings_for(BOOKS, methods=(each,), **chosen) for each in ("evt", METHOD))
    engine = RiskEngine(after, stored(warm(before, ticks).engine))
    assert var(engine) == pytest.approx(var(warm(after, ticks).engine), rel=1e-9)
