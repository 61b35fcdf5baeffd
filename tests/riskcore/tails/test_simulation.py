import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from riskcore import monte_carlo_risk
from riskcore.tails.simulation import covariance_root, simulated_returns

SIGMA = np.array([[4, 1, -2], [1, 9, 3], [-2, 3, 16]]) * 1e-4
WEIGHTS = np.array([2.0, -1.0, 0.5])


@given(seed=st.integers(0, 2**32), assets=st.integers(1, 30), bars=st.integers(1, 40))
def test_root_rebuilds_a_covariance_of_any_rank_and_scale(seed, assets, bars):
    random = np.random.default_rng(seed)
    scales = 10.0 ** random.integers(-8, 2, (assets, 1))
    past = random.standard_normal((assets, bars))
    root = covariance_root((scales * past) @ (scales * past).T) / scales
    assert root @ root.T == pytest.approx(past @ past.T, abs=1e-9)


@pytest.mark.parametrize("side", [1, -1])
def test_one_asset_gives_the_log_normal_quantile(side):
    price = stats.lognorm(0.2, scale=np.exp(-0.02))
    exact = 1 - price.ppf(0.01) if side > 0 else price.ppf(0.99) - 1
    assert monte_carlo_risk([side], [[0.04]], 0.99)[0] == pytest.approx(exact, rel=0.003)


def test_t_innovations_give_the_t_quantile_on_both_sides():
    exact = np.sqrt(WEIGHTS @ SIGMA @ WEIGHTS * 3 / 5) * stats.t.ppf(0.99, 5)
    long, short = (monte_carlo_risk(side * WEIGHTS, SIGMA, 0.99, nu=5) for side in (1, -1))
    assert long[0] == pytest.approx(exact, rel=0.015)
    assert long == pytest.approx(short)


def test_blocks_are_bounded_and_keep_the_covariance():
    blocks = list(simulated_returns(SIGMA, WEIGHTS, 400_000, None, 0))
    assert max(block.size for block in blocks) <= 2**19
    assert np.cov(np.log1p(np.hstack(blocks))) == pytest.approx(SIGMA, abs=1e-5)


def test_a_singular_covariance_adds_twins_and_cancels_opposites():
    twins = np.full((2, 2), 1e-4)
    alone = monte_carlo_risk([2], [[1e-4]], 0.99)
    assert monte_carlo_risk([1, 1], twins, 0.99) == pytest.approx(alone)
    assert monte_carlo_risk([1, -1], twins, 0.99) == pytest.approx((0, 0))


@pytest.mark.parametrize(
    ("covariance", "options", "message"),
    [
        (-SIGMA, {}, "positive semidefinite"),
        (SIGMA[:2, :2], {}, "for 3 exposures"),
        (SIGMA, {"nu": 2}, "nu is 2"),
        (SIGMA, {"simulations": 50}, "too few"),
    ],
)
def test_bad_input_names_its_cause(covariance, options, message):
    with pytest.raises(ValueError, match=message):
        monte_carlo_risk(WEIGHTS, covariance, 0.99, **options)
