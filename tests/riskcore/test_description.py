import numpy as np
import pytest
from scipy import stats

from riskcore import FitError
from riskcore.description import describe, log_returns, simple_returns


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_moments_match_scipy_at_any_scale(scale):
    returns = np.random.default_rng(0).gamma(30, size=200) - 29
    found, normality = describe(returns * scale), stats.jarque_bera(returns)
    shape = (found.skewness, found.excess_kurtosis, found.jarque_bera, found.jarque_bera_p)
    assert shape == pytest.approx((stats.skew(returns), stats.kurtosis(returns), *normality))
    sizes = np.array([found.mean, found.volatility, found.minimum, found.maximum]) / scale
    assert sizes == pytest.approx([returns.mean(), stats.tstd(returns), min(returns), max(returns)])
    assert found.observations == 200


def test_semideviation_counts_only_returns_below_the_mean():
    assert describe([-2, -3, 4, 4, 2]).semideviation == pytest.approx(2.5)


def test_returns_are_fractions_of_the_previous_price():
    assert simple_returns([100, 110, 99]) == pytest.approx([0.1, -0.1])
    assert log_returns([1, np.e, 1]) == pytest.approx([1, -1])


@pytest.mark.parametrize(
    ("function", "values", "cause"),
    [
        (describe, [0.1] * 9, "constant"),
        (describe, [1, 2], "too few returns"),
        (simple_returns, [20, -37.6, 10], r"prices\[1\] is -37.6"),
        (log_returns, [1, 2, 0], r"prices\[2\] is 0"),
    ],
)
def test_unusable_values_raise_with_the_cause(function, values, cause):
    with pytest.raises(FitError, match=cause):
        function(values)
