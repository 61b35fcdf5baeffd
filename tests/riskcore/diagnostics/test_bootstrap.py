from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from riskcore.diagnostics import bootstrap
from riskcore.diagnostics.bootstrap import TailBootstrap
from riskcore.errors import FitError
from riskcore.tails.gpd import fit_excesses, fit_gpd


@pytest.mark.slow
@pytest.mark.parametrize(
    ("quantity", "published"), [("var", (4.452, 5.081)), ("cvar", (5.637, 6.824))]
)
def test_published_nasdaq_intervals_agree_at_a_coverage_of_90_percent(nasdaq, quantity, published):
    runs = (TailBootstrap(nasdaq["long"], seed=seed) for seed in range(20))
    ends = np.array([run.interval(quantity, coverage=0.9) for run in runs])
    assert (abs(ends.mean(axis=0) - published) < 4 * ends.std(axis=0, ddof=1)).all()


@pytest.mark.slow
def test_intervals_agree_with_scipys_bca(heavy_tailed):
    tail = fit_gpd(heavy_tailed)

    def figures(excesses):
        xi, sigma = fit_excesses(-np.sort(-excesses))
        refit = replace(tail, xi=xi, sigma=sigma)
        return np.array([xi, sigma, refit.var(0.99), refit.cvar(0.99)])

    peer = stats.bootstrap(
        (tail.excesses,), figures, vectorized=False, n_resamples=20_000, random_state=1
    )
    ours = TailBootstrap(tail, 20_000)
    ends = zip(*peer.confidence_interval, strict=True)
    for name, (low, high) in zip(("xi", "sigma", "var", "cvar"), ends, strict=True):
        assert ours.interval(name) == pytest.approx((low, high), abs=0.03 * (high - low))


def test_interpolated_jackknife_of_a_long_tail_gives_the_full_ones_interval(monkeypatch):
    tail = fit_gpd(np.random.default_rng(3).standard_t(3, 6000))
    interpolated = TailBootstrap(tail).interval("cvar")
    monkeypatch.setattr(bootstrap, "_JACKKNIFE_FITS", 600)
    assert interpolated == pytest.approx(TailBootstrap(tail).interval("cvar"), rel=1e-3)


def test_seed_fixes_the_cloud(heavy_tailed):
    first, again, other = (TailBootstrap(fit_gpd(heavy_tailed), seed=s).cloud() for s in (0, 0, 1))
    assert first.var.tolist() == again.var.tolist() != other.var.tolist()


def test_tail_with_no_mean_has_a_var_interval_but_none_for_cvar():
    tail = fit_gpd(stats.pareto.ppf(np.arange(1, 1000) / 1000, 0.7))
    low, high = TailBootstrap(tail).interval("var")
    assert low < tail.var(0.99) < high
    with pytest.raises(FitError, match="CVaR is infinite"):
        TailBootstrap(tail).interval("cvar")
