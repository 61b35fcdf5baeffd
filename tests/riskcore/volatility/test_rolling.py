import numpy as np
import polars as pl
import pytest

from riskcore.volatility.rolling import rolling_volatility


def test_volatility_matches_polars(heavy_tailed):
    series = pl.Series(heavy_tailed)
    plain, demeaned = (rolling_volatility(heavy_tailed, 20, demean=each) for each in (False, True))
    np.testing.assert_allclose(plain, (series**2).rolling_mean(20).sqrt().to_numpy())
    np.testing.assert_allclose(demeaned, series.rolling_std(20).to_numpy())


def test_an_outlier_leaves_no_trace_once_it_is_out_of_the_window():
    assert rolling_volatility([1e12, 0.5, -0.5, 0.5], 2)[2:].tolist() == [0.5, 0.5]


def test_a_window_of_one_is_refused():
    with pytest.raises(ValueError, match="window is 1"):
        rolling_volatility([1, 2, 3], 1)
