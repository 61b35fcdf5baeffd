from fractions import Fraction

import numpy as np
import pytest
from arch import arch_model
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from riskcore import FitError, fit_garch
from riskcore.volatility.garch import garch_step
from riskcore.volatility.garch_kernel import MAX_PERSISTENCE, evaluate
from riskcore.volatility.horizons import horizon_variance


def plain_variances(residuals, omega, alpha, beta):
    variances = [omega + (alpha + beta) * np.mean(residuals**2)]
    for value in residuals:
        variances.append(garch_step(variances[-1], value, omega, alpha, beta))
    return np.array(variances)


def plain_likelihood(returns, omega, alpha, beta, mu):
    variances = plain_variances(returns - mu, omega, alpha, beta)[:-1]
    return norm.logpdf(returns, mu, np.sqrt(variances)).sum()


def unit(returns):
    return returns / np.sqrt(np.mean(returns**2))


def arch_likelihood(returns):
    model = arch_model(returns, mean="Zero", rescale=False)
    return model.fit(disp="off", backcast=1.0, show_warning=False).loglikelihood


@pytest.fixture
def clustered(heavy_tailed):
    variance, returns = 1.0, []
    for shock in heavy_tailed / np.sqrt(2):
        returns.append(shock * np.sqrt(variance))
        variance = 0.05 + 0.1 * returns[-1] ** 2 + 0.85 * variance
    return np.array(returns)


def test_dem2gbp_gives_the_published_benchmark(market_data):
    returns = np.loadtxt(market_data / "daily/dem2gbp_returns.csv", skiprows=1)
    fit = fit_garch(returns, mean="constant")
    published = (-0.00619041, 0.0107613, 0.153134, 0.805974)
    assert (fit.mu, fit.omega, fit.alpha, fit.beta) == pytest.approx(published, abs=1e-6)
    assert fit.log_likelihood == pytest.approx(-1106.608, abs=5e-4)
    assert fit.long_run_variance == pytest.approx(0.0107613 / 0.040892, rel=1e-4)


@pytest.mark.parametrize("mean", ["zero", "constant"])
@pytest.mark.parametrize("scale", [1e-4, 100])
def test_scaled_returns_give_the_same_alpha_and_beta(clustered, scale, mean):
    fit, scaled = fit_garch(clustered, mean=mean), fit_garch(clustered * scale, mean=mean)
    assert fit.alpha > 0.03
    assert (scaled.alpha, scaled.beta) == pytest.approx((fit.alpha, fit.beta), abs=1e-8)
    assert scaled.next_variance == pytest.approx(fit.next_variance * scale**2, rel=1e-7, abs=0)


@pytest.mark.parametrize("mean", ["zero", "constant"])
def test_variances_and_likelihood_match_a_plain_loop(clustered, mean):
    fit = fit_garch(clustered, mean=mean)
    expected = plain_variances(clustered - fit.mu, fit.omega, fit.alpha, fit.beta)
    np.testing.assert_allclose([*fit.variances, fit.next_variance], expected, rtol=1e-12)
    likelihood = plain_likelihood(clustered, fit.omega, fit.alpha, fit.beta, fit.mu)
    assert fit.log_likelihood == pytest.approx(likelihood, abs=1e-5)


def test_slope_and_hessian_match_finite_differences(clustered):
    def derivatives(point):
        slope, curvature = np.empty(4), np.empty((4, 4))
        evaluate(clustered, True, point, True, slope, curvature)
        return slope, curvature

    point = np.array([0.1, 0.15, 0.7, 0.2])
    slope, curvature = derivatives(point)
    for i, step in enumerate(1e-6 * np.eye(4)):
        up, down = point + step, point - step
        rise = plain_likelihood(clustered, *up) - plain_likelihood(clustered, *down)
        assert slope[i] == pytest.approx(-rise / 1e-6, rel=1e-5)
        bend = (derivatives(up)[0] - derivatives(down)[0]) / 2e-6
        np.testing.assert_allclose(curvature[i], bend, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "daily/us_20_stocks.csv.gz",
        "intraday/bars1m_crypto_202502.csv.gz",
        "intraday/bars1m_us_sparse_2024.csv.gz",
    ],
)
def test_real_windows_are_at_least_as_likely_as_under_arch(percent_returns, name):
    for returns in percent_returns(name).values():
        for window in (unit(returns[:1000]), unit(returns[-1000:])):
            # arch may go to a persistence of 1, a hair past the cap.
            assert fit_garch(window).log_likelihood > arch_likelihood(window) - 0.01


def test_large_returns_followed_by_small_give_alpha_of_zero():
    assert fit_garch(np.tile([2.0, 0.1, -2.0, -0.1], 250)).alpha == 0


def test_growing_variance_stops_at_the_persistence_cap(heavy_tailed):
    fit = fit_garch(heavy_tailed * np.exp(np.linspace(0, 6, 1000)))
    assert fit.persistence == pytest.approx(MAX_PERSISTENCE, abs=1e-12)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    seed=st.integers(0, 2**32),
    count=st.integers(100, 1000),
    zeros=st.sampled_from([0, 0.8, 0.99]),
    outlier=st.sampled_from([1, 30, 1e6]),
    halted=st.sampled_from([0, 60]),
    mean=st.sampled_from(["zero", "constant"]),
)
def test_awkward_returns_fit_no_worse_than_a_constant_variance(
    seed, count, zeros, outlier, halted, mean
):
    random = np.random.default_rng(seed)
    returns = random.standard_t(3, count) * (random.random(count) >= zeros)
    returns[random.integers(count)] = outlier
    returns = np.append(returns, np.zeros(halted))
    fit = fit_garch(returns, mean=mean)
    assert min(fit.alpha, fit.beta) >= 0
    assert fit.persistence < 1
    assert 0 < fit.next_variance < np.inf
    centre = returns.mean() if mean == "constant" else 0
    flat = norm.logpdf(returns, centre, np.sqrt(np.mean((returns - centre) ** 2))).sum()
    assert fit.log_likelihood > flat - 1e-3


@pytest.mark.parametrize(
    ("returns", "cause"),
    [
        (np.arange(10.0), "too few returns: 10"),
        (np.zeros(300), "constant"),
        (np.full(300, 0.1), "constant"),
        (np.append(np.arange(300.0), np.nan), r"returns\[300\] is nan"),
        (np.ones((300, 2)), "one series"),
        (np.arange(300.0) * 1e200, "beyond floating point"),
    ],
)
def test_unusable_returns_raise_with_the_cause(returns, cause):
    with pytest.raises(FitError, match=cause):
        fit_garch(returns)


@pytest.mark.parametrize("bars", [1, 2, 3, 10, 37, 250])
@pytest.mark.parametrize("persistence", [0.0, 0.5, 0.97, 1 - 1e-12, 1.0])
def test_horizon_variance_equals_the_exact_sum_of_forecasts(persistence, bars):
    total, forecast = 0, Fraction(2)
    for _ in range(bars):
        total += forecast
        forecast = Fraction(0.1) + Fraction(persistence) * forecast
    assert horizon_variance(2.0, 0.1, persistence, bars) == pytest.approx(float(total), rel=1e-13)


@pytest.mark.parametrize("bars", [1, 10])
def test_nan_in_any_argument_gives_nan_for_that_instrument_alone(bars):
    arguments = np.where(np.eye(3, 4), np.nan, 0.5)
    assert np.isnan(horizon_variance(*arguments, bars)).tolist() == [True, True, True, False]
