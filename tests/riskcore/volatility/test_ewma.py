import numpy as np
import polars as pl
import pytest
from arch.univariate import EWMAVariance, ZeroMean

from riskcore import FitError
from riskcore.volatility.ewma import ewma_step, ewma_variances, fit_ewma_decay


def test_variances_match_polars(heavy_tailed):
    expected = pl.Series(heavy_tailed**2).ewm_mean(alpha=0.06, adjust=False)
    np.testing.assert_allclose(ewma_variances(heavy_tailed, 0.94), expected, rtol=1e-12)


def test_step_on_arrays_equals_the_batch(heavy_tailed):
    variances = ewma_variances(heavy_tailed, 0.9)
    np.testing.assert_array_equal(ewma_step(variances[:-1], heavy_tailed[1:], 0.9), variances[1:])


def test_decay_in_percent_is_refused():
    with pytest.raises(ValueError, match="decay is 94"):
        ewma_variances([0.1], 94)


@pytest.fixture
def riskmetrics():
    variance, returns = 1.0, []
    for shock in np.random.default_rng(4).standard_normal(2000):
        returns.append(shock * variance**0.5)
        variance = ewma_step(variance, returns[-1], 0.97)
    return np.array(returns)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:arch")
@pytest.mark.parametrize("name", ["mexico_ipc", "nasdaq_1996_2006", "ko_mcd_1996_2006"])
def test_fitted_decay_matches_arch(percent_returns, name):
    for returns in percent_returns(f"daily/{name}.csv").values():
        model = ZeroMean(returns, volatility=EWMAVariance(None), rescale=False)
        theirs = model.fit(disp="off", backcast=np.mean(returns**2)).params["lam"]
        assert fit_ewma_decay(returns) == pytest.approx(theirs, abs=1e-4)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_simulated_decay_is_recovered_at_any_scale(riskmetrics, scale):
    assert fit_ewma_decay(riskmetrics * scale) == pytest.approx(0.97, abs=0.01)


@pytest.mark.parametrize("at", [0, 1000, 2000])
def test_a_long_halt_barely_moves_the_decay(riskmetrics, at):
    halted = np.insert(riskmetrics, at, np.zeros(5000))
    assert fit_ewma_decay(halted) == pytest.approx(fit_ewma_decay(riskmetrics), abs=0.002)


def test_decay_stops_at_its_bounds():
    assert fit_ewma_decay(np.tile([2.0, 0.1], 200)) == pytest.approx(0.9999, abs=1e-9)
    assert fit_ewma_decay(1.05 ** np.arange(200) * np.tile([1, -1], 100)) == 0.5


@pytest.mark.parametrize("value", [0, 0.01])
def test_constant_returns_have_no_decay(value):
    with pytest.raises(FitError, match="constant"):
        fit_ewma_decay(np.full(100, value))
