import numpy as np
import pytest
from scipy import stats

from riskcore.tails.intervals import var_interval_rows
from riskcore.tails.mixture import mixture_rows

LEVELS = np.array([0.8, 0.9, 0.95, 0.975, 0.99, 0.999])


def interval(rows, counts=None):
    counts = np.full(len(rows), rows.shape[1]) if counts is None else np.array(counts)
    return np.array(var_interval_rows(rows, counts, LEVELS, 0.1))


@pytest.mark.slow
@pytest.mark.parametrize("count", [250, 1000])
@pytest.mark.parametrize("freedom", [3, 5, 10, np.inf])
def test_interval_covers_the_true_quantile_about_95_times_in_100(count, freedom):
    truth = stats.norm() if freedom == np.inf else stats.t(freedom)
    rows = truth.rvs((1000, count), random_state=1)
    low, high = interval(rows) * mixture_rows(rows, np.full(1000, count), LEVELS, 0.1)[0]
    covered = ((low <= truth.ppf(LEVELS)) & (truth.ppf(LEVELS) <= high)).mean(axis=0)
    assert covered[:-1] == pytest.approx(0.955, abs=0.035)
    # The prior on the shape pulls the farthest quantile of a very heavy tail down.
    assert (0.88 if freedom == 3 else 0.93) <= covered[-1] <= 0.99


def test_interval_surrounds_var_whatever_the_scale_and_the_other_rows(heavy_tailed):
    alone = interval(heavy_tailed[None, :600])[:, 0]
    assert (alone[0] < 1).all()
    assert (alone[1] > 1).all()
    together = interval(np.array([1e6 * heavy_tailed, heavy_tailed]), [600, 1000])
    np.testing.assert_allclose(together[:, 0], alone, rtol=1e-6)


def test_rows_with_no_positive_var_or_no_tail_have_no_interval(heavy_tailed):
    rows = np.array([np.ones(1000), heavy_tailed - 100, heavy_tailed * np.nan, *[heavy_tailed] * 2])
    assert np.isnan(interval(rows, [1000, 1000, 1000, 0, 30])).all()
