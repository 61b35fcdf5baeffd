import numpy as np
import pytest
from scipy import stats

from riskcore.diagnostics.goodness import gumbel_test, sherman_test
from riskcore.tails.gev import GevFit, fit_gev


def test_gumbel_ratio_is_that_of_scipys_fits(heavy_tailed):
    fit = fit_gev(heavy_tailed, 10)
    free, gumbel = (
        f.nnlf(f.fit(fit.maxima), fit.maxima) for f in (stats.genextreme, stats.gumbel_r)
    )
    test = gumbel_test(fit)
    assert test.statistic == pytest.approx(2 * (gumbel - free), abs=1e-4)
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1))


def test_sherman_statistic_of_a_small_case():
    maxima = stats.genextreme.ppf([0.9, 0.1, 0.2], -0.3)
    # The spacings are 0.1, 0.1, 0.7 and 0.1, against 0.25.
    assert sherman_test(GevFit(0, 1, 0.3, 1, maxima, 0)).statistic == pytest.approx(0.45)


def test_sherman_p_value_is_uniform_under_the_true_distribution():
    samples = stats.genextreme.rvs(-0.2, size=(1000, 200), random_state=2)
    p_values = [sherman_test(GevFit(0, 1, 0.2, 1, each, 0)).p_value for each in samples]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_sherman_rejects_maxima_in_two_clusters():
    maxima = np.random.default_rng(2).normal(np.repeat([0, 12], [150, 50]))
    assert sherman_test(fit_gev(maxima, 1)).p_value < 0.001
