"""The figures of `evt_adaptive`, for every kind of book."""

from itertools import product

import msgspec
import numpy as np
import pytest

from riskcore import BookSettings, InstrumentSettings, LimitSettings, RiskEngine, risk
from riskcore.explanation.attribution import attribute
from riskcore.explanation.tail import book_tail
from riskcore.limits.check import check_trades
from riskcore.live.limit_states import next_state
from riskcore.times import DAY, MINUTE, format_instant
from tests.riskcore.adaptive.plain import METHOD, book_risk
from tests.support.markets import (
    LATER,
    OPEN,
    Run,
    bar_ticks,
    closes,
    figure,
    settings_for,
    ticks_of,
)

BOOK = {"A": 10.0, "B": -7.0, "C": 3.0}


def warm(prices, books, bar=DAY, **options):
    options = {"window": 1000, "methods": (METHOD, "evt"), **options}
    engine = RiskEngine(settings_for(books, bars=("1d" if bar == DAY else "1m",), **options))
    engine.warm_up([bar_ticks(prices, bar, span=bar)], LATER)
    return engine


def var(engine, book="book", **which):
    return figure(engine.snapshot(book), METHOD, **which).var


@pytest.mark.parametrize(("bar", "leverage"), [(DAY, 0.5), (MINUTE, 0.0)])
@pytest.mark.parametrize("count", [300, 2500])
def test_the_figures_are_those_of_the_equations(bar, leverage, count):
    prices = closes(count, 3)
    engine = warm(prices, {"book": BOOK}, bar, model={"seasonality": False})
    exposures = prices[-1] * list(BOOK.values())
    for level in (0.95, 0.99, 0.999):
        shown = figure(engine.snapshot("book"), METHOD, level)
        expected = book_risk(prices[1:] / prices[:-1] - 1, exposures, level, 1000, leverage)
        assert (shown.var, shown.cvar) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("bars", [1, 10])
def test_the_library_gives_what_the_engine_first_shows(bars):
    prices = closes(600, 1)
    engine = warm(prices, {"book": {"A": 1.0}}, horizons=(f"{bars}d",))
    alone = risk(prices[1:, 0] / prices[:-1, 0] - 1, METHOD, bars=bars)
    assert var(engine) == pytest.approx(alone.var * prices[-1, 0], rel=1e-9)


def test_it_changes_no_figure_of_another_method():
    ticks, horizons = bar_ticks(closes(200, 3)), ("1m", "3m")
    usual = settings_for({"book": BOOK}, horizons=horizons)
    both = settings_for({"book": BOOK}, horizons=horizons, methods=(*usual.methods, METHOD))
    without, beside = (Run(each).feed(ticks).of("book") for each in (usual, both))
    assert len(without) > 100
    assert [(row[2], row[3]) for row in without] == [(row[2][:-1], row[3][:-1]) for row in beside]


def test_a_pair_that_comes_apart_shows_it_though_neither_leg_is_more_volatile():
    random = np.random.default_rng(0)
    first, own = random.standard_normal((2, 1040))
    together = np.where(np.arange(1040) < 1000, 0.95, 0.0)
    second = together * first + np.sqrt(1 - together**2) * own
    prices = 100 * np.cumprod(1 + 0.01 * np.column_stack([first, second]), axis=0)
    books = {"book": BookSettings(positions={"A": 1.0, "B": -1.0}, constant_value=True)}
    snapshot, truth = warm(prices, books).snapshot("book"), 2.326 * 0.01 * 2**0.5
    assert figure(snapshot, "evt").var < 0.5 * truth
    assert figure(snapshot, METHOD).var > 1.4 * figure(snapshot, "evt").var


def test_a_move_within_the_bar_raises_it_at_once_and_a_calm_does_not_lower_it():
    prices = closes(400, 1)
    engine, figures = (
        warm(prices, {"book": BookSettings(positions={"A": 1.0}, constant_value=True)}),
        [],
    )
    run, frozen = Run(engine.settings, engine.state()), var(engine)
    for second, move in enumerate((1.0, 1.0001, 0.96, 0.96)):
        run.feed(ticks_of(("A", OPEN + 400 * DAY + second * 10**9, prices[-1, 0] * move)))
        figures.append(var(run.engine))
    assert figures[:2] == pytest.approx([frozen] * 2, rel=1e-9)
    assert figures[-1] > 1.4 * frozen
    # But for the oldest bar, which leaves the window or not, the close bears it out.
    assert var(run.finish().engine) == pytest.approx(figures[-1], rel=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_two_days_after_a_shock_are_riskier_than_the_first_of_them(seed):
    returns = np.append(0.01 * np.random.default_rng(seed).standard_t(5, 999), -0.05 * (seed + 1))
    assert risk(returns, METHOD, bars=2).var > 1.1 * risk(returns, METHOD).var


def test_a_daily_close_that_repeats_does_not_pass_for_a_calm():
    returns = 0.01 * np.random.default_rng(0).standard_t(5, 1000)
    assert risk(np.append(returns, np.zeros(10)), METHOD).var > 0.78 * risk(returns, METHOD).var


def _two_closes(seed, days=1200):
    """One random walk, seen at Tokyo's close and 15 hours later at New York's."""
    hours = np.random.default_rng(seed).standard_normal((days, 24)) * 0.01 / 24**0.5
    return 100 * np.exp(hours.cumsum().reshape(days, 24)[:, [5, 20]])


@pytest.mark.parametrize(("side", "variance"), [(-1, 2 * 15 / 24), (1, 4 * 10 - 2 * 15 / 24)])
def test_ten_days_across_two_closes_have_their_true_risk(side, variance):
    books = {"book": BookSettings(positions={"A": 1.0, "B": side}, constant_value=True)}
    ratios = [
        var(warm(_two_closes(seed), books, horizons=("10d",))) / (2.326 * 0.01 * variance**0.5)
        for seed in range(12)
    ]
    assert np.median(ratios) == pytest.approx(1, abs=0.15)
    assert min(ratios) > 0.85
    assert sum(each < 1.25 for each in ratios) >= 11


@pytest.mark.parametrize("side", [-1, 1])
def test_ten_day_figures_that_miss_the_two_closes_or_lie_far_in_the_tail_are_doubtful(side):
    books = {"book": BookSettings(positions={"A": 1.0, "B": side}, constant_value=True)}
    choices = {"horizons": ("1d", "10d"), "methods": ("evt_adaptive", "evt", "historical")}

    def doubted(prices):
        risk = warm(prices, books, **choices).snapshot("book").risk
        return {(e.horizon, e.method, e.confidence) for e in risk if e.doubtful and e.var}

    far = {("10d", method, 0.999) for method in choices["methods"]}
    one_close = doubted(closes(1200, 2))
    assert {each for each in one_close if each[0] == "10d"} == far
    missed = {("10d", m, level) for m in ("evt", "historical") for level in (0.95, 0.975, 0.99)}
    assert doubted(_two_closes(0)) - one_close == missed


def test_a_long_option_cannot_lose_more_than_it_is_worth():
    prices = closes(600, 1)
    prices[-3:, 0] *= np.cumprod([0.93, 1.07, 0.93])
    expiry = format_instant(OPEN + 603 * DAY)
    call = {"option": "call", "underlying": "A", "strike": prices[-1, 0], "implied_volatility": 0.2}
    terms = {
        "O": msgspec.convert(
            call | {"expiry": expiry, "strike": float(prices[-1, 0])}, InstrumentSettings
        )
    }
    engine = warm(prices, {"book": {"O": 1.0}}, instruments=terms)
    assert 0.9 < var(engine) / engine.snapshot("book").value < 1.001


def test_the_draws_that_stand_in_for_a_young_symbol_do_not_move_its_figure():
    prices, ratios = closes(460, 2), []
    prices[:400, 1] = np.nan
    for count in range(420, 460):
        snapshot = warm(prices[:count], {"book": {"B": 1.0}}).snapshot("book")
        ratios.append(figure(snapshot, METHOD).var / figure(snapshot, "evt").var)
    assert 0.85 < min(ratios) < max(ratios) < 1.25


def _mixed_book(horizon):
    prices = closes(400, 6, seed=3)
    prices[:370, 4] = np.nan
    option = {"option": "put", "underlying": "A", "strike": float(prices[-1, 0])}
    terms = {
        "O": option | {"expiry": format_instant(OPEN + 450 * DAY), "implied_volatility": 0.2},
        "B": {"currency": "EUR"},
        "D": {"kind": "future", "series": "S"},
        "M": {"kind": "cash", "currency": "EUR"},
    }
    limits = {"var": LimitSettings(measure="var", max=1e9, horizon=horizon)}
    positions = {"A": 10.0, "B": -0.05, "C": 8.0, "D": 5.0, "E": 2.0, "O": 12.0, "M": 3.0}
    return warm(
        prices,
        {"book": BookSettings(positions=positions, limits=limits)},
        horizons=(horizon,),
        instruments=msgspec.convert(terms, dict[str, InstrumentSettings]),
        fx={"EUR/USD": "F"},
    )


@pytest.mark.parametrize("horizon", ["1d", "5d"])
def test_attribution_and_checks_agree_on_every_kind_of_product(horizon):
    engine = _mixed_book(horizon)
    answer = attribute(engine.view(), "book")
    assert (answer.method, answer.refitted_var) == (METHOD, pytest.approx(answer.var, rel=1e-9))
    assert sum(each.component_var for each in answer.positions) == pytest.approx(answer.var)
    for each in answer.positions:
        (effect,) = engine.check("book", {each.symbol: -each.quantity}).limits
        assert each.var_without == pytest.approx(effect.after, rel=1e-6), each.symbol
    (effect,) = engine.check("book", {answer.hedge.symbol: answer.hedge.quantity}).limits
    assert effect.after == pytest.approx(answer.hedge.var_after)
    assert effect.after < answer.var


def test_the_interval_and_the_tail_are_the_headlines():
    prices = closes(600, 3)
    prices[-1] *= 0.95
    engine = warm(prices, {"book": BOOK})
    shown, tail = figure(engine.snapshot("book"), METHOD), book_tail(engine.view(), "book")
    assert 0.7 * shown.var < shown.var_interval[0] < shown.var < shown.var_interval[1]
    losses, chances = np.array(tail.fitted).T
    assert np.interp(-np.log(0.01), -np.log(chances), losses) == pytest.approx(shown.var, rel=2e-3)
    assert shown.var != pytest.approx(figure(engine.snapshot("book"), "evt").var, rel=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_the_search_among_reserved_orders_comes_close_to_their_worst_corner(seed):
    prices, random = closes(500, 7, seed), np.random.default_rng(seed)
    prices[-1] *= 1 + 0.04 * random.standard_normal(7)
    limits = {"var": LimitSettings(measure="var", max=1e9)}
    engine = warm(prices, {"book": BookSettings(positions={"A": 5.0, "B": -5.0}, limits=limits)})
    view, reach = engine.view(), dict.fromkeys("BCDEFG", (-4.0, 4.0))
    (found,) = check_trades(view, "book", {"A": 1.0}, {"book": reach}).limits
    worst = max(
        check_trades(view, "book", {"A": 1.0, **dict(zip(reach, each, strict=True))}, {})
        .limits[0]
        .after
        for each in product(*reach.values())
    )
    assert 0.95 * worst < found.after_reserved <= worst * (1 + 1e-9)


@pytest.mark.parametrize(
    ("hysteresis", "used", "state"),
    [
        (0.05, 0.86, "violated"),
        (0.05, 0.84, "warning"),
        (0.05, 0.64, "ok"),
        (0, 0.99, "warning"),
        (0.3, 0.39, "ok"),
    ],
)
def test_its_limits_have_three_times_the_hysteresis(hysteresis, used, state):
    limit = LimitSettings(measure="var", max=1.0, hysteresis=hysteresis)
    assert next_state(limit, used, "violated", METHOD) == state


def test_a_live_limit_has_the_hysteresis_of_its_own_method():
    prices = closes(400, 3)
    plain = warm(prices, {"book": BOOK}).snapshot("book")
    limits = {
        name: LimitSettings(measure="var", max=figure(plain, name).var / 0.9, method=name)
        for name in (METHOD, "evt")
    }
    engine = warm(prices, {"book": BookSettings(positions=BOOK, limits=limits)})
    engine.limit_states |= {("book", name): "violated" for name in limits}
    assert [each.state for each in engine.snapshot("book").limits] == ["violated", "warning"]


def test_a_minute_that_is_always_wilder_is_learned():
    moves = 0.0005 * np.random.default_rng(0).standard_normal(15 * 1200 + 8)
    moves[::15] *= 2
    prices = 100 * np.exp(moves.cumsum())[:, None]
    run = Run(settings_for({"book": {"A": 1.0}}, window=500, methods=(METHOD,)))
    run.engine.warm_up([bar_ticks(prices[:-308], span=MINUTE)], LATER)
    run.feed(bar_ticks(prices[-308:], start=OPEN + (len(prices) - 308) * MINUTE))
    figures = np.array([row[2][0][2] for row in run.of("book")][:300]).reshape(-1, 15).mean(axis=0)
    assert 1.5 < figures[0] / figures[1:].mean() < 2.2
