import numpy as np
import pytest
from scipy.signal import lfilter

from riskcore.volatility.horizons import (
    ar1_horizon_variance,
    autocorrelation_factor,
    horizon_variance,
)


@pytest.mark.parametrize(("gamma", "phi"), [(0, 0), (0.12, 0), (0.12, 0.4), (0, -0.3)])
def test_variance_over_ten_bars_matches_simulated_paths(gamma, phi):
    variance, value, total = 3.0, 0.0, 0.0
    for shock in np.random.default_rng(1).standard_normal((10, 200_000)):
        residual = shock * np.sqrt(variance)
        value = phi * value + residual
        total = total + value
        variance = 0.1 + (0.04 + gamma * (residual < 0)) * residual**2 + 0.8 * variance
    model = (3.0, 0.1, 0.84 + gamma / 2)
    found = ar1_horizon_variance(*model, phi, 10) if phi else horizon_variance(*model, 10)
    assert found == pytest.approx(total.var(), rel=0.012)


@pytest.mark.parametrize("phi", [-0.4, 0, 0.3])
def test_autocorrelation_factor_matches_sums_of_simulated_returns(phi):
    returns = lfilter([1], [1, -phi], np.random.default_rng(2).standard_normal(500_000))
    ratio = returns.reshape(-1, 10).sum(axis=1).std() / returns.std() / 10**0.5
    assert autocorrelation_factor(returns, 10) == pytest.approx(ratio, rel=0.01)


def test_a_horizon_of_no_bars_is_refused():
    with pytest.raises(ValueError, match="bars is 0"):
        ar1_horizon_variance(1.0, 0.1, 0.9, 0.2, 0)
