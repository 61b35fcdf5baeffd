"""Both extreme-value fits against SciPy and pyextremes, on every daily file."""

import numpy as np
import pandas as pd
import pytest
from pyextremes.models import MLE
from scipy import stats

from riskcore.tails.gev import fit_gev
from riskcore.tails.gpd import fit_gpd

FILES = [
    "brazil_bovespa.csv",
    "dem2gbp_returns.csv",
    "eia_oil.csv",
    "ko_mcd_1996_2006.csv",
    "mexico_ipc.csv",
    "nasdaq_1996_2006.csv",
    "us_20_stocks.csv.gz",
]


@pytest.fixture(params=FILES)
def samples(request, market_data, percent_returns):
    if "returns" in request.param:
        series = [np.loadtxt(market_data / "daily" / request.param, skiprows=1)]
    else:
        series = percent_returns(f"daily/{request.param}").values()
    return [sign * returns for returns in series for sign in (-1, 1)]


def best_of_peers(name, values, **fixed):
    family = getattr(stats, name)
    scipys = family.logpdf(values, *family.fit(values, **fixed)).sum()
    return max(scipys, MLE(pd.Series(values), name, fixed).loglikelihood)


@pytest.mark.slow
def test_gpd_likelihood_is_at_least_the_peers(samples):
    for losses in samples:
        tail = fit_gpd(losses)
        height = stats.genpareto.logpdf(tail.excesses, tail.xi, 0, tail.sigma).sum()
        assert tail.log_likelihood == pytest.approx(height)
        assert height >= best_of_peers("genpareto", tail.excesses, floc=0) - 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("block", [21, 126])
def test_gev_likelihood_is_at_least_the_peers(samples, block):
    for losses in samples:
        fit = fit_gev(losses, block)
        if fit.xi == -1:
            # The peers run on below −1, where the likelihood has no maximum to compare.
            assert stats.genextreme.fit(fit.maxima)[0] > 1
            continue
        height = stats.genextreme.logpdf(fit.maxima, -fit.xi, fit.mu, fit.sigma).sum()
        assert fit.log_likelihood == pytest.approx(height)
        assert height >= best_of_peers("genextreme", fit.maxima) - 1e-8
