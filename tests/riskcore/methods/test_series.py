import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from scipy import stats

import riskcore
from riskcore import FitError, ModelSettings, risk
from riskcore.books.settings import BookSettings
from riskcore.methods import METHODS
from riskcore.times import DAY
from tests.support.explained_books import PRICES, warm_run
from tests.support.markets import OPEN, Run, bar_ticks, closes, figure, settings_for

RETURNS = PRICES[1:, 0] / PRICES[:-1, 0] - 1
LEVELS = (0.8, 0.95, 0.99, 0.999)


def sample(seed):
    return 0.01 * np.random.default_rng(seed).standard_t(7, 700)


@pytest.mark.parametrize(
    ("side", "published"), [("long", (4.202, 4.731, 6.195)), ("short", (4.288, 5.082, 6.985))]
)
def test_nasdaq_gives_the_published_table(percent_returns, side, published):
    (returns,) = percent_returns("daily/nasdaq_1996_2006.csv").values()
    model = ModelSettings(normal_mean=True, tail_fraction=0.05)
    normal, gpd = (risk(returns / 100, name, side=side, model=model) for name in ("normal", "gpd"))
    assert 100 * np.array([normal.var, gpd.var, gpd.cvar]) == pytest.approx(published, abs=0.002)


def test_four_percent_volatility_gives_a_normal_var_of_6_58():
    returns = 0.04 * RETURNS / RETURNS.std(ddof=1)
    result = risk(returns, "normal", 0.95)
    assert result.var == pytest.approx(0.0658, abs=5e-5)
    assert result.cvar == pytest.approx(0.04 * stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05)


def test_normal_mean_grows_with_the_horizon_and_the_deviation_with_its_root():
    model = ModelSettings(normal_mean=True)
    exact = stats.norm.ppf(0.99, -9 * RETURNS.mean(), 3 * RETURNS.std(ddof=1))
    assert risk(RETURNS, "normal", model=model, bars=9).var == pytest.approx(exact)
    one_bar = risk(RETURNS, "normal", model=model)
    assert riskcore.normal_risk(-RETURNS, 0.99, mean=True) == pytest.approx(
        (one_bar.var, one_bar.cvar)
    )


def test_cornish_fisher_is_the_formula_on_the_sample_moments():
    losses, z = -RETURNS, stats.norm.ppf(0.99)
    s, k = stats.skew(losses), stats.kurtosis(losses)
    cubic = z + (z**2 - 1) * s / 6 + (z**3 - 3 * z) * k / 24 - (2 * z**3 - 5 * z) * s**2 / 36
    result = risk(RETURNS, "cornish_fisher")
    assert result.var == pytest.approx(losses.mean() + losses.std(ddof=1) * cubic)
    assert not result.doubtful


@pytest.mark.parametrize("name", ["garch", "delta_gamma", "monte_carlo", "evt", "fhs"])
def test_a_fitted_mean_lowers_the_long_var_by_that_much(name):
    model = ModelSettings(mean="constant")
    plain, rising = (risk(RETURNS + drift, name, model=model).var for drift in (0, 0.005))
    assert plain - rising == pytest.approx(0.005, rel=1e-3)


@pytest.mark.parametrize("bars", [1, 5])
@pytest.mark.parametrize(
    "model",
    [{}, {"mean": "ar1", "volatility": "gjr", "normal_mean": True, "innovations": "t"}],
    ids=["default", "rich"],
)
def test_every_method_gives_what_the_engine_first_shows(model, bars):
    model = ModelSettings(window=600, min_bars=600, **model)
    book = BookSettings(positions={"A": -1.0}, constant_value=True)
    chosen = settings_for({"book": book}, bars=("1d",), horizons=(f"{bars}d",), methods=(*METHODS,))
    run = Run(replace(chosen, model=model))
    run.engine.warm_up([bar_ticks(PRICES[:, :1], DAY, span=DAY)], OPEN + len(PRICES) * DAY)
    snapshot = run.engine.snapshot("book")
    for name in METHODS:
        live, alone = (
            figure(snapshot, name),
            risk(RETURNS, name, side="short", model=model, bars=bars),
        )
        assert (live.var, live.cvar) == pytest.approx((alone.var, alone.cvar), rel=1e-5), name


@pytest.mark.parametrize("name", METHODS)
@settings(derandomize=True, deadline=None, max_examples=10)
@given(seed=st.integers(0, 2**32), bars=st.sampled_from([1, 4]))
def test_var_rises_with_confidence_and_cvar_is_above_it(name, seed, bars):
    results = [risk(sample(seed), name, level, bars=bars) for level in LEVELS]
    assert (np.diff([each.var for each in results]) > 0).all()
    assert all(each.cvar > each.var for each in results)


@pytest.mark.parametrize("name", [each for each in METHODS if not METHODS[each].adaptive])
@settings(derandomize=True, deadline=None, max_examples=10)
@given(seed=st.integers(0, 2**32))
def test_long_on_returns_equals_short_on_their_opposite(name, seed):
    model = ModelSettings(innovations="t", normal_mean=True)  # log-normal prices are not symmetric
    long = risk(sample(seed), name, model=model)
    short = risk(-sample(seed), name, side="short", model=model)
    assert (long.var, long.cvar) == pytest.approx((short.var, short.cvar))


@settings(derandomize=True, deadline=None, max_examples=4)
@given(seed=st.integers(0, 2**32), scale=st.sampled_from([1e-3, 7.0, 1e5]))
def test_live_figures_of_every_method_scale_with_the_position(seed, scale):
    held = {"A": 300, "B": -100, "D": 50}
    books = {"one": held, "more": {symbol: scale * size for symbol, size in held.items()}}
    engine = warm_run(books, closes(601, 5, seed), horizons=("1d", "5d")).engine
    one, more = (
        np.array([(each.var, each.cvar) for each in engine.snapshot(book).risk]) for book in books
    )
    assert len(one) == 2 * len(METHODS) * len(engine.settings.confidence)
    assert more == pytest.approx(scale * one, rel=1e-4)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(seed=st.integers(0, 2**32), level=st.sampled_from(LEVELS))
def test_historical_cvar_is_subadditive(seed, level):
    first, second = sample(seed), sample(seed + 1) + sample(seed)
    both, *each = (risk(x, "historical", level).cvar for x in (first + second, first, second))
    assert both <= sum(each)


@pytest.mark.parametrize(
    ("returns", "name", "options"),
    [
        (np.append(RETURNS, -0.4), "cornish_fisher", {}),
        (RETURNS, "gev", {}),
        (RETURNS, "gpd", {"confidence": 0.8}),
        (RETURNS, "historical", {"confidence": 0.999}),
        (RETURNS, "fhs", {"confidence": 0.999}),
        (RETURNS, "monte_carlo", {"confidence": 0.9999}),
    ],
)
def test_a_method_outside_its_range_is_doubtful(returns, name, options):
    assert risk(returns, name, **options).doubtful
    assert not risk(sample(1), name).doubtful


@pytest.mark.parametrize("name", ["gpd", "gev", "student_t"])
def test_a_tail_with_no_mean_has_an_infinite_cvar(name):
    returns = 1e-6 * np.random.default_rng(0).standard_t(0.6, 2000).clip(-1e6)
    result = risk(returns, name, side="short")
    assert (result.cvar, result.doubtful) == (math.inf, True)
    assert result.var > 0
    assert result.shape >= 1


@pytest.mark.parametrize(
    ("returns", "name", "options", "error", "message"),
    [
        (RETURNS[:99], "evt", {}, FitError, "too few returns: 99"),
        (RETURNS[:150], "gev", {}, FitError, "gev has no figure: too few losses for 10 blocks"),
        (np.sign(RETURNS) / 100, "gpd", {}, FitError, "too few exceedances"),
        (RETURNS * (RETURNS > 0.005), "student_t", {}, FitError, "half or more"),
        (100 * RETURNS, "normal", {}, FitError, "give fractions"),
        (np.append(RETURNS, np.nan), "normal", {}, FitError, r"returns\[600\] is nan"),
        (np.zeros(300), "historical", {}, FitError, "constant"),
        (RETURNS, "evt", {"confidence": 99}, ValueError, "confidence is 99"),
        (RETURNS, "evt", {"side": "sell"}, ValueError, "side is 'sell'"),
        (RETURNS, "evt", {"bars": 0}, ValueError, "bars is 0"),
        (RETURNS, "gaussian", {}, ValueError, "choose from evt"),
    ],
)
def test_bad_input_names_its_cause(returns, name, options, error, message):
    with pytest.raises(error, match=message):
        risk(returns, name, **options)
