import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from riskcore.validation import shortfall_test, shortfall_thresholds


def test_250_days_give_the_published_thresholds():
    amber, red = shortfall_thresholds(250, 0.975)
    assert (round(amber, 2), round(red, 1)) == (-0.70, -1.8)


@pytest.mark.parametrize(
    ("count", "level"), [(20, 0.5), (20, 0.95), (250, 0.975), (250, 0.999), (2000, 0.99)]
)
def test_p_values_match_simulated_normal_losses(count, level):
    random, draws = np.random.default_rng(0), 100_000
    owners = np.repeat(np.arange(draws), random.binomial(count, 1 - level, draws))
    losses = norm.isf(random.random(len(owners)) * (1 - level))
    sums = np.bincount(owners, losses, draws) * (1 - level) / norm.pdf(norm.ppf(level))
    for chance in (0.2, 0.05, 0.002):
        found = shortfall_test(np.quantile(sums, 1 - chance), count, level).p_value
        assert found == pytest.approx(chance, abs=4 * math.sqrt(chance / draws))


@pytest.mark.parametrize("count", [1, 250, 39_990, 40_010, 10**8])
def test_zones_change_at_the_thresholds(count):
    zones = [
        shortfall_test((1 - threshold) * count * 0.1 * nudge, count, 0.9).zone
        for threshold in shortfall_thresholds(count, 0.9)
        for nudge in (1 - 1e-6, 1 + 1e-6)
    ]
    assert zones == ["green", "amber", "amber", "red"]


def test_large_samples_continue_from_small_ones_to_the_normal_limit():
    before, after = shortfall_thresholds(39_999, 0.975), shortfall_thresholds(40_001, 0.975)
    assert before == pytest.approx(after, rel=1e-3)
    var = norm.ppf(0.975)
    cvar = norm.pdf(var) / 0.025
    deviation = math.sqrt(((1 + var * cvar) / cvar**2 - 0.025) / (0.025 * 10**8))
    limit = norm.ppf([0.05, 0.0001]) * deviation
    assert shortfall_thresholds(10**8, 0.975) == pytest.approx(limit, rel=2e-3)


@given(
    count=st.sampled_from([1, 7, 250, 5000, 10**7]),
    level=st.sampled_from([0.5, 0.95, 0.999, 0.999999]),
    sums=st.lists(st.floats(0, 50) | st.floats(0, math.inf), min_size=2, max_size=9),
)
def test_a_larger_shortfall_is_never_more_likely(count, level, sums):
    chances = [shortfall_test(each, count, level).p_value for each in sorted(sums)]
    assert 0 <= chances[-1] <= chances[0] <= 1
    assert (np.diff(chances) <= 1e-15).all()


@pytest.mark.parametrize("count", [0, 1, 250, 10**7])
def test_no_breach_is_green(count):
    result = shortfall_test(0.0, count, 0.999)
    assert (result.zone, result.p_value) == ("green", 1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((1.0, 250, 99), "confidence is 99"),
        ((math.nan, 250, 0.99), "shortfall is nan"),
        ((1.0, 0, 0.99), "in 0 observations"),
        ((0.0, -1, 0.99), "observations is -1"),
    ],
)
def test_impossible_arguments_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        shortfall_test(*arguments)
