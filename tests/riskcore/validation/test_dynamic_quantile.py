import numpy as np
import pytest
import statsmodels.api as sm
from scipy.stats import chi2

from riskcore import FitError
from riskcore.validation import breach_after_breach, dynamic_quantile, validate
from tests.support.right_forecasts import garch, true_risk


def right_forecasts(level, runs, periods):
    losses, volatilities = garch(np.random.default_rng(1), runs, periods)
    return losses, true_risk(level)[0] * volatilities


def by_statsmodels(losses, var, level, with_var=True):
    hits = (losses > var) - (1 - level)
    lags, current = sm.tsa.lagmat(hits, 4, trim="both", original="sep")
    design = sm.add_constant(np.column_stack([lags, var[4:]]) if with_var else lags)
    fitted = sm.OLS(current[:, 0], design).fit().fittedvalues
    return fitted @ fitted / (level * (1 - level))


@pytest.mark.parametrize("level", [0.95, 0.99])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e12])
def test_statistic_is_that_of_statsmodels_regression_in_any_unit(level, unit):
    (losses,), (var,) = right_forecasts(level, 1, 2000)
    found = dynamic_quantile(unit * losses, unit * var, level)
    assert found.statistic == pytest.approx(by_statsmodels(losses, var, level), 1e-9)


def test_var_that_is_constant_but_for_rounding_is_left_out():
    random = np.random.default_rng(0)
    losses, var = random.normal(size=1000), 1.7 * (1 + 1e-15 * random.normal(size=1000))
    found = dynamic_quantile(losses, var, 0.95)
    assert found == dynamic_quantile(losses, 1.7, 0.95)
    assert found.statistic == pytest.approx(by_statsmodels(losses, var, 0.95, with_var=False))


def test_var_that_only_repeats_the_last_breach_adds_nothing():
    breached = np.random.default_rng(0).random(1000) < 0.05
    losses, var = 3.0 * breached, 1.0 + np.roll(breached, 1)
    expected = by_statsmodels(losses, var, 0.95, with_var=False)
    assert dynamic_quantile(losses, var, 0.95).statistic == pytest.approx(expected)


def test_with_many_breaches_the_p_value_is_chi_squared():
    random = np.random.default_rng(2)
    for _ in range(5):
        var = random.uniform(1, 2, 100_000)
        found = dynamic_quantile(var * random.random(len(var)) / 0.9, var, 0.9)
        assert found.p_value == pytest.approx(chi2.sf(found.statistic, 6), abs=0.02)


@pytest.mark.parametrize(("level", "periods"), [(0.95, 100), (0.99, 1000), (0.999, 5000)])
def test_right_var_is_rejected_one_time_in_twenty(level, periods):
    tests = [
        dynamic_quantile(*run, level)
        for run in zip(*right_forecasts(level, 1500, periods), strict=True)
    ]
    alarms = np.mean([each.p_value < 0.05 for each in tests if each])
    assert 0.03 < alarms < 0.07
    by_chi_squared = np.mean([chi2.sf(each.statistic, 6) < 0.05 for each in tests if each])
    assert not 0.03 < by_chi_squared < 0.07


def test_var_with_the_right_rate_that_ignores_volatility_is_usually_rejected():
    losses, _ = right_forecasts(0.95, 100, 2500)
    tests = [dynamic_quantile(run, np.quantile(run, 0.95), 0.95) for run in losses]
    assert np.mean([each.p_value < 0.05 for each in tests]) > 0.7


def test_there_is_no_test_without_a_breach_or_with_few_expected():
    losses = np.random.default_rng(0).normal(size=500)
    assert dynamic_quantile(losses, 2, 0.99) is not None
    assert dynamic_quantile(losses[:499], 2, 0.99) is None
    assert dynamic_quantile(losses, 9, 0.99) is None
    assert dynamic_quantile(losses[:4], 0, 0.5) is None
    assert dynamic_quantile(losses[:20], 0, 0.5) is None


@pytest.mark.parametrize("var", [0, -9])
def test_var_that_is_breached_half_the_time_or_always_is_rejected(var):
    assert dynamic_quantile(np.random.default_rng(0).normal(size=500), var, 0.99).p_value == 0.0001


def test_missing_forecast_is_refused():
    with pytest.raises(FitError, match=r"var\[1\] is nan"):
        dynamic_quantile([1, 2], [1, np.nan], 0.99)


def test_chance_of_a_breach_after_a_breach_is_that_of_the_chain():
    random, breached = np.random.default_rng(0), [False]
    for draw in random.random(50_000):
        breached.append(draw < (0.3 if breached[-1] else 0.05))
    found = validate(breached, 0.5, 0.95)
    assert found.breach_after_breach == pytest.approx(0.3, abs=0.02)
    assert found.dynamic_quantile.p_value < 0.001
    assert breach_after_breach([[90, 4], [3, 1]]) == 0.25
    assert validate([0, 0, 1], 0.5, 0.95).breach_after_breach is None
