import numpy as np
import pytest
from scipy import stats

from riskcore import FitError, StudentT, fit_student_t, fit_var_x, tail_index

FILES = ["nasdaq_1996_2006", "mexico_ipc", "brazil_bovespa", "ko_mcd_1996_2006", "eia_oil"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [*(f"{each}.csv" for each in FILES), "us_20_stocks.csv.gz", "dem2gbp_returns.csv"]
)
def test_likelihood_is_as_high_as_scipys_on_real_returns(name, percent_returns, market_data):
    if "returns" in name:
        series = [np.loadtxt(market_data / "daily" / name, skiprows=1)]
    else:
        series = percent_returns(f"daily/{name}").values()
    for returns in series:
        fit = fit_student_t(returns)
        ours = stats.t.logpdf(returns, fit.nu, fit.location, fit.scale).sum()
        assert ours >= stats.t.logpdf(returns, *stats.t.fit(returns)).sum() - 1e-5


@pytest.mark.parametrize("nu", [1.5, 4, 1000])
def test_figures_are_scipys_quantile_and_tail_mean(nu):
    ours, theirs = StudentT(nu, 0.3, 2.0), stats.t(nu, 0.3, 2.0)
    assert ours.var(0.99) == pytest.approx(theirs.ppf(0.99))
    assert ours.cvar(0.99) == pytest.approx(theirs.expect(lb=theirs.ppf(0.99), conditional=True))


def test_tail_index_is_the_intercept_of_hills_estimates(heavy_tailed):
    worst = np.sort(heavy_tailed - heavy_tailed.mean())[::-1]
    ranks = np.arange(1, np.sum(worst > 0) // 2 + 1)
    hill = [np.mean(np.log(worst[:k] / worst[k])) for k in ranks]
    assert tail_index(heavy_tailed) == pytest.approx(np.polyfit(ranks, hill, 1, w=ranks**0.5)[1])


def test_var_x_recovers_the_tail_of_a_t_and_keeps_the_deviation():
    losses = np.random.default_rng(0).standard_t(4, 100_000)
    fit = fit_var_x(losses)
    assert 1 / fit.nu == pytest.approx(0.25, abs=0.03)
    assert stats.t.std(fit.nu, scale=fit.scale) == pytest.approx(losses.std(ddof=1))


def test_var_x_refuses_a_tail_with_no_variance():
    with pytest.raises(FitError, match="a variance needs more than 2"):
        fit_var_x(np.random.default_rng(0).standard_t(1.3, 5000))
