import numpy as np
import pytest
from arch import arch_model
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from riskcore import FitError, fit_garch
from riskcore.volatility.general_kernel import evaluate

TOGETHER = {"mean": "ar1", "asymmetric": True, "likelihood": "t"}
OPTIONS = [
    {"mean": "constant"},
    {"mean": "ar1"},
    {"asymmetric": True},
    {"likelihood": "t"},
    {"p": 2},
    {"q": 2},
    TOGETHER,
]
FILES = ["brazil_bovespa", "eia_oil", "ko_mcd_1996_2006", "mexico_ipc", "nasdaq_1996_2006"]


@pytest.fixture(scope="module")
def daily(market_data, percent_returns):
    series = {"DEM": np.loadtxt(market_data / "daily/dem2gbp_returns.csv", skiprows=1)}
    for name in [*(f"{name}.csv" for name in FILES), "us_20_stocks.csv.gz"]:
        series |= {f"{name} {key}": each for key, each in percent_returns(f"daily/{name}").items()}
    return series


@pytest.fixture
def leveraged():
    variance, returns = 1.0, [0.0]
    for shock in np.random.default_rng(3).standard_t(6, 3000) / 1.5**0.5:
        residual = shock * variance**0.5
        returns.append(0.2 + 0.3 * returns[-1] + residual)
        variance = 0.05 + (0.05 + 0.1 * (residual < 0)) * residual**2 + 0.85 * variance
    return np.array(returns[1:])


def peer(returns, mean="zero", asymmetric=False, likelihood="normal", p=1, q=1):
    lags = int(mean == "ar1")
    return arch_model(
        np.append([returns.mean()] * lags, returns),
        mean="AR" if lags else mean,
        lags=lags,
        p=p,
        o=int(asymmetric),
        q=q,
        dist=likelihood,
        rescale=False,
    )


def peer_fit(returns, fit, options, **more):
    start = np.mean(fit.residuals**2)
    return peer(returns, **options).fit(disp="off", backcast=start, show_warning=False, **more)


def peer_likelihood(model, residuals, volatility, shape):
    """arch's own recursion and density, with its variances unbounded."""
    variances, bounds = np.empty(len(residuals)), np.tile([0, np.inf], (len(residuals), 1))
    start = np.mean(residuals**2)
    model.volatility.compute_variance(np.array(volatility), residuals, variances, start, bounds)
    return model.distribution.loglikelihood(shape, residuals, variances), variances


def test_dem2gbp_gives_the_published_standard_errors(daily):
    published = {"mu": 0.00846212, "omega": 0.00285271, "alpha": 0.0265228, "beta": 0.0335527}
    errors = fit_garch(daily["DEM"], mean="constant").standard_errors()
    assert errors == pytest.approx(published, rel=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, *OPTIONS], ids=str)
def test_every_daily_series_is_at_least_as_likely_as_under_arch(daily, options):
    gaps = {}
    for name, returns in daily.items():
        fit = fit_garch(returns, **options)
        gaps[name] = fit.log_likelihood - peer_fit(returns, fit, options).loglikelihood
    # arch may go to a persistence of 1, a hair past the cap.
    assert {name: gap for name, gap in gaps.items() if not gap > -0.01} == {}


@pytest.mark.slow
def test_targeting_is_at_least_as_likely_as_a_search_of_archs_likelihood(daily):
    for name, returns in daily.items():
        model, level = peer(returns), np.mean(returns**2)

        def cost(point, model=model, level=level, returns=returns):
            alpha, persistence = point[0] * point[1], point[1]
            volatility = [level * (1 - persistence), alpha, persistence - alpha]
            return -peer_likelihood(model, returns, volatility, [])[0]

        searched = minimize(cost, [0.08, 0.97], bounds=[(0, 1), (0, 1 - 1e-6)])
        fit = fit_garch(returns, variance_targeting=True)
        assert fit.log_likelihood > -searched.fun - 1e-4, name
        assert fit.long_run_variance == pytest.approx(level)


@pytest.mark.parametrize("options", [*OPTIONS, TOGETHER | {"p": 2, "q": 3}], ids=str)
@pytest.mark.parametrize("targeted", [False, True])
def test_residuals_variances_and_likelihood_follow_from_the_parameters(
    leveraged, options, targeted
):
    fit = fit_garch(leveraged, variance_targeting=targeted, **options)
    residuals = leveraged - fit.mu - fit.phi * np.append(leveraged.mean(), leveraged[:-1])
    volatility = [fit.omega, *fit.alphas, *[fit.gamma] * ("asymmetric" in options), *fit.betas]
    likelihood, variances = peer_likelihood(
        peer(leveraged, **options), residuals, volatility, [fit.nu] if fit.nu else []
    )
    np.testing.assert_allclose(fit.residuals, residuals, atol=1e-12)
    np.testing.assert_allclose(fit.variances, variances, rtol=1e-9)
    assert fit.log_likelihood == pytest.approx(likelihood, abs=1e-4)
    news = np.dot(fit.alphas, residuals[::-1][: len(fit.alphas)] ** 2)
    memory = np.dot(fit.betas, variances[::-1][: len(fit.betas)])
    fall = fit.gamma * min(residuals[-1], 0) ** 2
    assert fit.next_variance == pytest.approx(fit.omega + news + fall + memory)


def test_simulated_parameters_are_recovered_with_archs_standard_errors(leveraged):
    truth = {"mu": 0.2, "phi": 0.3, "omega": 0.05, "alpha": 0.05, "gamma": 0.1, "beta": 0.85}
    fit = fit_garch(leveraged, **TOGETHER)
    errors = fit.standard_errors()
    theirs = peer_fit(leveraged, fit, TOGETHER, cov_type="classic").std_err
    for (name, value), error in zip((truth | {"nu": 6}).items(), theirs, strict=True):
        assert abs(getattr(fit, name) - value) < 3 * errors[name]
        assert errors[name] == pytest.approx(error, rel=0.01)
    assert fit.persistence == pytest.approx(fit.alpha + fit.gamma / 2 + fit.beta)


@pytest.mark.parametrize("targeted", [False, True])
def test_slope_matches_finite_differences(leveraged, targeted):
    point, form = np.array([0.1, 0.2, 0.1, 5, 0.1, 0.05, 0.03, 0.5, 0.2]), (2, True, targeted, 1.0)
    slope, unused = np.empty(9), np.empty(9)
    evaluate(leveraged, point.copy(), form, slope)
    rises = [
        evaluate(leveraged, point + step, form, unused)
        - evaluate(leveraged, point - step, form, unused)
        for step in 1e-6 * np.eye(9)
    ]
    np.testing.assert_allclose(slope, np.array(rises) / 2e-6, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("scale", [1e-100, 1e-4, 100])
def test_scaled_returns_change_only_mu_and_omega(leveraged, scale):
    fit, scaled = fit_garch(leveraged, **TOGETHER), fit_garch(leveraged * scale, **TOGETHER)
    for name, error in fit.standard_errors().items():
        unit = {"mu": scale, "omega": scale**2}.get(name, 1)
        assert getattr(scaled, name) / unit == pytest.approx(getattr(fit, name), rel=1e-5)
        assert scaled.standard_errors()[name] / unit == pytest.approx(error, rel=1e-4)


def test_negated_returns_swap_the_responses_to_rises_and_falls(leveraged):
    fit, mirror = fit_garch(leveraged, **TOGETHER), fit_garch(-leveraged, **TOGETHER)
    expected = (fit.alpha + fit.gamma, -fit.gamma)
    assert (mirror.alpha, mirror.gamma) == pytest.approx(expected, abs=1e-4)


@settings(max_examples=300)
@given(
    seed=st.integers(0, 2**32),
    count=st.integers(200, 1000),
    zeros=st.sampled_from([0, 0.3, 0.95]),
    outlier=st.sampled_from([1, 30, 1e6]),
    halted=st.sampled_from([0, 60]),
    options=st.sampled_from([*OPTIONS, {"variance_targeting": True}]),
)
def test_awkward_returns_fit_no_worse_than_a_constant_variance(
    seed, count, zeros, outlier, halted, options
):
    random = np.random.default_rng(seed)
    zeros = min(zeros, 0.3) if "likelihood" in options else zeros
    returns = random.standard_t(3, count) * (random.random(count) >= zeros)
    returns[random.integers(count)] = outlier
    returns = np.append(returns, np.zeros(halted))
    try:
        fit = fit_garch(returns, **options)
    except FitError:
        # With every option at once, zeros or a vast outlier can keep the search from converging.
        assert options == TOGETHER
        assert zeros or outlier == 1e6
        return
    assert min(*fit.alphas, *fit.betas, fit.alphas[0] + fit.gamma) >= 0
    assert fit.persistence < 1
    assert 0 < fit.next_variance < np.inf
    flat = -0.5 * len(returns) * (np.log(2 * np.pi * np.mean(returns**2)) + 1)
    assert fit.log_likelihood > flat - 0.01


def test_a_parameter_at_its_bound_has_no_standard_errors():
    with pytest.raises(FitError, match="is at its bound"):
        fit_garch(np.tile([2.0, 0.1, -2.0, -0.1], 250)).standard_errors()


def test_mostly_zero_returns_are_refused_under_the_t_likelihood(heavy_tailed):
    with pytest.raises(FitError, match="use the normal likelihood"):
        fit_garch(heavy_tailed * (np.arange(1000) % 4 == 0), likelihood="t")


@pytest.mark.parametrize("option", [{"mean": "ar2"}, {"likelihood": "T"}, {"p": 0}, {"q": 1.5}])
def test_an_unknown_option_is_named(heavy_tailed, option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} is "):
        fit_garch(heavy_tailed, **option)
