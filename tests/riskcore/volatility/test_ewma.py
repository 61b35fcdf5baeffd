import numpy as np
import polars as pl
import pytest

from riskcore.volatility.ewma import ewma_step, ewma_variances


def test_variances_match_polars(heavy_tailed):
    expected = pl.Series(heavy_tailed**2).ewm_mean(alpha=0.06, adjust=False)
    np.testing.assert_allclose(ewma_variances(heavy_tailed, 0.94), expected, rtol=1e-12)


def test_step_on_arrays_equals_the_batch(heavy_tailed):
    variances = ewma_variances(heavy_tailed, 0.9)
    np.testing.assert_array_equal(ewma_step(variances[:-1], heavy_tailed[1:], 0.9), variances[1:])


def test_decay_in_percent_is_refused():
    with pytest.raises(ValueError, match="decay is 94"):
        ewma_variances([0.1], 94)
