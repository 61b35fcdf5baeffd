import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from riskcore.diagnostics.profile import TailProfile
from riskcore.errors import FitError
from riskcore.tails.gpd import fit_excesses, fit_gpd


@pytest.mark.parametrize(
    ("side", "quantity", "published", "tolerance"),
    [
        ("long", "var", (4.403, 5.138), 0.003),
        ("long", "cvar", (5.542, 7.789), 0.003),
        ("long", "xi", (-0.063, 0.423), 0.0005),
        ("short", "var", (4.667, 5.607), 0.003),
        ("short", "cvar", (6.144, 8.887), 0.005),
    ],
)
def test_nasdaq_intervals_are_the_reference_values(nasdaq, side, quantity, published, tolerance):
    assert TailProfile(nasdaq[side]).interval(quantity) == pytest.approx(published, abs=tolerance)


@pytest.mark.parametrize(
    ("side", "published"),
    [("long", [2.930, 0.142, 1.000, 4.731, 6.195]), ("short", [2.783, 0.151, 1.268, 5.082, 6.985])],
)
def test_threshold_rounded_as_published_gives_every_published_digit(nasdaq, side, published):
    threshold = round(nasdaq[side].threshold, 3)
    xi, sigma = fit_excesses(nasdaq[side].excesses + nasdaq[side].threshold - threshold)
    tail = replace(nasdaq[side], threshold=threshold, xi=xi, sigma=sigma)
    assert [
        round(x, 3) for x in (threshold, xi, sigma, tail.var(0.99), tail.cvar(0.99))
    ] == published


def test_scale_interval_ends_where_scipys_profile_falls_by_half_chi_square(heavy_tailed):
    tail = fit_gpd(heavy_tailed)
    for sigma in TailProfile(tail).interval("sigma"):
        best = optimize.minimize_scalar(
            lambda xi, sigma: stats.genpareto.nnlf((xi, 0, sigma), tail.excesses),
            bounds=(-0.5, 1),
            args=(sigma,),
        )
        assert 2 * (tail.log_likelihood + best.fun) == pytest.approx(
            stats.chi2.ppf(0.95, 1), abs=0.005
        )


def test_joint_region_is_a_closed_contour_of_scipys_likelihood(heavy_tailed):
    tail = fit_gpd(heavy_tailed)
    region = TailProfile(tail).joint_region(0.99)
    scales = (region.var - tail.threshold) / stats.genpareto.isf(0.1, region.xi)
    heights = stats.genpareto.logpdf(tail.excesses[:, None], region.xi, 0, scales).sum(axis=0)
    assert 2 * (tail.log_likelihood - heights) == pytest.approx(stats.chi2.ppf(0.95, 2), abs=0.005)
    assert (region.xi[0], region.var[0]) == (region.xi[-1], region.var[-1])


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(0, 999), st.sampled_from(["xi", "sigma", "var", "cvar"]), st.integers(-6, 6))
def test_curve_peaks_at_the_estimate_and_crosses_the_cutoff_at_the_interval(seed, quantity, power):
    tail = fit_gpd(10.0**power * np.random.default_rng(seed).standard_t(5, 2000))
    curve = TailProfile(tail).curve(quantity)
    assert curve.values[curve.log_likelihoods.argmax()] == pytest.approx(curve.estimate)
    assert curve.log_likelihoods.max() == pytest.approx(tail.log_likelihood, abs=1e-4)
    at_ends = np.interp(curve.interval, curve.values, curve.log_likelihoods)
    assert at_ends == pytest.approx(curve.cutoff, abs=0.01)


def test_cvar_has_no_upper_end_when_the_shape_may_reach_one():
    profile = TailProfile(fit_gpd(stats.pareto.ppf(np.arange(1, 400) / 400, 1.1)))
    assert profile.interval("xi").high > 1
    assert profile.interval("cvar").low < profile.interval("cvar").high == math.inf
    assert np.isfinite(profile.curve("cvar").values).all()


def test_level_outside_the_tail_or_a_bounded_tail_is_refused(heavy_tailed):
    with pytest.raises(FitError, match="90% level is not inside the fitted tail"):
        TailProfile(fit_gpd(heavy_tailed)).interval("var", 0.9)
    with pytest.raises(FitError, match="shape above"):
        TailProfile(fit_gpd(np.arange(500.0)))
