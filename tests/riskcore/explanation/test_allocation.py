import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from riskcore import FitError, historical_risk
from riskcore.explanation import normal_allocation, scenario_allocation

WEIGHTS = np.array([0.25, 0.42, 0.33])
DEVIATIONS = np.sqrt([0.32, 0.18, 0.24])
SIGMA = np.outer(DEVIATIONS, DEVIATIONS) * [[1, 0.87, -0.75], [0.87, 1, -0.63], [-0.75, -0.63, 1]]


def test_small_cases_give_the_published_volatilities():
    pair = np.outer([0.081, 0.192], [0.081, 0.192]) * [[1, 0.13], [0.13, 1]]
    one_deviation = norm.cdf(1)
    assert normal_allocation([0.77, 0.23], pair, one_deviation).var == pytest.approx(0.08097, 1e-4)
    assert normal_allocation(WEIGHTS, SIGMA, one_deviation).var == pytest.approx(0.22615, 1e-4)


def test_normal_allocation_is_the_derivative_and_the_differences_of_var():
    def var(weights):
        return norm.ppf(0.99) * np.sqrt(weights @ SIGMA @ weights)

    result, each = normal_allocation(WEIGHTS, SIGMA, 0.99), np.diag(WEIGHTS)
    slopes = [(var(WEIGHTS + step) - var(WEIGHTS - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert result.marginal_var == pytest.approx(slopes)
    assert result.component_var == pytest.approx(WEIGHTS * slopes)
    beyond = norm.expect(lb=norm.ppf(0.99), conditional=True) / norm.ppf(0.99)
    assert result.component_cvar == pytest.approx(beyond * result.component_var)
    assert result.incremental_var == pytest.approx([var(WEIGHTS) - var(WEIGHTS - w) for w in each])
    assert result.diversification == pytest.approx(sum(map(var, each)) - var(WEIGHTS))


def test_scenario_allocation_of_normal_losses_nears_the_closed_form():
    losses = np.random.default_rng(0).multivariate_normal(np.zeros(3), SIGMA, 200_000) * WEIGHTS
    sampled, exact = scenario_allocation(losses, 0.99), normal_allocation(WEIGHTS, SIGMA, 0.99)
    for name in ("component_var", "component_cvar", "incremental_var", "standalone_var"):
        assert getattr(sampled, name) == pytest.approx(getattr(exact, name), abs=0.01)


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 999), st.integers(2, 400), st.floats(0.5, 0.9999), st.floats(-5, 5))
def test_components_sum_to_the_totals_and_stay_in_scale(seed, count, confidence, drift):
    losses = np.random.default_rng(seed).standard_t(3, (count, 4)) + drift
    result = scenario_allocation(losses, confidence)
    sums = result.component_var.sum(), result.component_cvar.sum()
    assert sums == pytest.approx(historical_risk(losses.sum(axis=1), confidence))
    assert np.abs(result.component_var).max() < 4 * np.abs(losses).max()


@pytest.mark.parametrize(
    ("covariance", "cause"),
    [([[1.0]], "shape"), ([[1, 2], [2, 1]], "semidefinite"), ([[1, 0], [0, np.nan]], "finite")],
)
def test_a_bad_covariance_is_refused_with_its_cause(covariance, cause):
    with pytest.raises(FitError, match=cause):
        normal_allocation([1, 1], covariance, 0.99)
