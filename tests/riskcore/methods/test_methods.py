from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from riskcore import historical_risk, mixture_risk
from riskcore.books.legs import LEG
from riskcore.methods import METHODS, Scenarios
from riskcore.model import ModelSettings

LEVELS = np.array([0.99, 0.6, 0.999, 0.9, 0.95, 0.975, 0.99999])
# `monte_carlo` reads positions, not rows of losses.
ON_ROWS = [name for name in METHODS if name != "monte_carlo"]
MAY_FAIL = {"student_t", "var_x", "gpd", "gev"}
SHAPINGS = [
    np.array,
    np.round,
    np.sign,
    np.zeros_like,
    lambda x: x * (np.abs(x) > 2),
    lambda x: x * (x == x.max()),
    lambda x: np.minimum(x, 2),
    lambda x: -np.abs(x),
    lambda x: x**9,
]


def figures(name, rows, counts, levels=LEVELS):
    volatilities, linear = np.abs(rows[:, :2].T), SimpleNamespace(legs=np.zeros(1, LEG))
    scenarios = Scenarios(rows, 2 * rows, counts, *volatilities, factors=lambda _: linear)
    return METHODS[name].figures(scenarios, levels, ModelSettings())


def awkward_batch(seed):
    random = np.random.default_rng(seed)
    counts = random.integers(100, 1001, len(SHAPINGS))
    rows = random.choice([np.nan, 1e300], (len(counts), 1000))
    for row, count, shaping in zip(rows, counts, SHAPINGS, strict=True):
        row[:count] = shaping(random.standard_t(3, count))
    return rows, counts


@pytest.mark.slow
@pytest.mark.parametrize("name", ON_ROWS)
@settings(derandomize=True, deadline=None, max_examples=40)
@given(seed=st.integers(0, 2**32))
def test_awkward_rows_give_ordered_figures_or_say_why_not(name, seed):
    result = figures(name, *awkward_batch(seed))
    assert not np.isinf([result.var, result.cvar]).any()
    assert np.flatnonzero(np.isnan(result.var).any(axis=1)).tolist() == list(result.failures)
    if (missing := np.isnan(result.cvar)).any():
        assert name in MAY_FAIL
        assert result.doubtful[missing].all()
    assert not (result.cvar < result.var).any()
    for values in (result.var, result.cvar):
        rising = values[:, LEVELS.argsort()]
        assert not (np.diff(rising) < -1e-12 * np.abs(rising[:, 1:])).any()


@pytest.mark.parametrize("name", ON_ROWS)
@settings(derandomize=True, deadline=None, max_examples=10)
@given(seed=st.integers(0, 2**32))
def test_row_alone_gives_the_same_bits_and_input_is_untouched(name, seed):
    rows, counts = awkward_batch(seed)
    batch = figures(name, rows, counts)
    np.testing.assert_array_equal(rows, awkward_batch(seed)[0])
    for i, count in enumerate(counts):
        alone = figures(name, rows[i : i + 1, :count].copy(), counts[i : i + 1])
        assert alone.var.tobytes() == batch.var[i].tobytes()
        assert alone.cvar.tobytes() == batch.cvar[i].tobytes()


@pytest.mark.parametrize(
    "name", ["evt", "historical", "normal", "fhs", "cornish_fisher", *sorted(MAY_FAIL)]
)
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_non_finite_scenario_gives_nan_for_its_book_alone(name, bad, heavy_tailed):
    rows = np.tile(heavy_tailed, (2, 1))
    rows[0, 500] = bad
    result = figures(name, rows, np.array([1000, 1000]))
    assert np.isnan([result.var[0], result.cvar[0]]).all()
    assert np.isfinite([result.var[1], result.cvar[1]]).all()


def test_each_method_reads_its_own_input(heavy_tailed):
    normal = np.array([norm.ppf(0.95), norm.expect(lb=norm.ppf(0.95), conditional=True)])
    expected = {
        "evt": mixture_risk(heavy_tailed, 0.95),
        "historical": historical_risk(2 * heavy_tailed, 0.95),
        "fhs": historical_risk(heavy_tailed, 0.95),
        "garch": abs(heavy_tailed[0]) * normal,
        "ewma": abs(heavy_tailed[1]) * normal,
    }
    for name, risk in expected.items():
        result = figures(name, heavy_tailed[None, :], np.array([1000]), np.array([0.95]))
        assert (result.var.item(), result.cvar.item()) == pytest.approx(risk)
        assert (result.shape is not None) == (name == "evt")
