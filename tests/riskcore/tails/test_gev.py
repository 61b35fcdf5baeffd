import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from riskcore.errors import FitError
from riskcore.tails.gev import GevFit, fit_gev


def model(xi, block=126):
    return GevFit(4.099, 2.096, xi, block, np.empty(0), 0.0)


def test_published_mexican_parameters_give_the_formula_values():
    assert model(0.320).var(0.99) == pytest.approx(3.62, abs=0.005)
    assert model(0.320).var(0.999) == pytest.approx(10.26, abs=0.005)


@pytest.mark.parametrize("xi", [-0.4, 0.0, 1e-12, 0.32, 0.7])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_cvar_is_the_integral_of_scipys_quantile(xi, level):
    def quantile(depth):
        # Of one bar, whose distribution is H^(1/n), at the tail probability e^−depth.
        beyond = -math.expm1(3 * math.log1p(-math.exp(-depth)))
        return stats.genextreme.isf(beyond, -xi, 4.099, 2.096)

    start = -math.log1p(-level)
    mean = integrate.quad(lambda d: quantile(d) * math.exp(start - d), start, 120)[0]
    assert model(xi, 3).var(level) == pytest.approx(quantile(start))
    assert model(xi, 3).cvar(level) == pytest.approx(mean, rel=1e-6)


def test_pareto_shortcut_nears_cvar_far_out_and_needs_a_heavy_tail():
    assert model(0.5).pareto_cvar(1 - 1e-9) == pytest.approx(model(0.5).cvar(1 - 1e-9), rel=1e-3)
    assert model(1.0).cvar(0.99) == model(1.2).pareto_cvar(0.99) == math.inf
    with pytest.raises(FitError, match="heavy tail"):
        model(-0.1).pareto_cvar(0.99)


def test_blocks_are_counted_back_from_the_latest_loss(heavy_tailed):
    maxima = fit_gev(heavy_tailed, 63).maxima
    assert (len(maxima), maxima[-1]) == (15, heavy_tailed[-63:].max())


@pytest.mark.parametrize("gumbel", [False, True])
def test_fit_is_scipys(heavy_tailed, gumbel):
    fit = fit_gev(heavy_tailed, gumbel=gumbel)
    shape, mu, sigma = stats.genextreme.fit(fit.maxima, **({"fc": 0} if gumbel else {}))
    assert (fit.mu, fit.sigma, fit.xi) == pytest.approx((mu, sigma, -shape), abs=1e-3)


def test_standard_errors_match_a_numerical_hessian(heavy_tailed):
    fit = fit_gev(heavy_tailed)

    def cost(step):
        mu, sigma, xi = np.array([fit.mu, fit.sigma, fit.xi]) + step
        return stats.genextreme.nnlf((-xi, mu, sigma), fit.maxima)

    steps = 1e-4 * np.eye(3)
    hessian = [
        [cost(a + b) - cost(a - b) - cost(b - a) + cost(-a - b) for a in steps] for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / 4e-8)))
    assert list(fit.standard_errors().values()) == pytest.approx(errors, rel=1e-4)


def test_maxima_crowded_at_the_top_give_a_tail_that_ends_at_the_worst():
    fit = fit_gev(-(np.arange(20.0) ** 4), block=1)
    assert (fit.xi, fit.mu + fit.sigma) == (-1, pytest.approx(0, abs=1e-9))
    assert fit.log_likelihood == pytest.approx(stats.expon.logpdf(-fit.maxima, 0, fit.sigma).sum())
    with pytest.raises(FitError, match="shape above"):
        fit.standard_errors()


@given(st.integers(0, 999), st.floats(-0.3, 0.9), st.integers(-9, 9))
def test_fit_beats_the_true_parameters_at_any_scale(seed, xi, power):
    truth = stats.genextreme(-round(xi, 2), 3 * 10.0**power, 10.0**power)
    fit = fit_gev(truth.rvs(120, random_state=seed), block=1)
    assert fit.log_likelihood >= truth.logpdf(fit.maxima).sum()
    assert fit.var(0.95) < fit.var(0.99) < fit.cvar(0.99)


@pytest.mark.parametrize(
    ("losses", "cause"),
    [
        (np.arange(209.0), "too few losses for 10 blocks"),
        (np.zeros(500), "barely vary"),
        (np.full(500, np.nan), "finite"),
        (np.repeat(2.0 ** (np.arange(12) ** 1.7), 21), "no convergence"),
    ],
)
def test_unusable_losses_name_the_cause(losses, cause):
    with pytest.raises(FitError, match=cause):
        fit_gev(losses)
