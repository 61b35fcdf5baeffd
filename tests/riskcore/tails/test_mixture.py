import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar
from scipy.special import softmax
from scipy.stats import genpareto, norm

from riskcore import mixture_risk
from riskcore.tails.mixture import SHAPES, mixture_rows


def plain_mixture(excesses):
    """The survival function and the mean shape, from SciPy's general tools."""
    fits = [
        minimize_scalar(
            lambda sigma, xi=xi: genpareto.nnlf((xi, 0, sigma), excesses),
            bounds=(max(0, -xi * excesses.max()), 2 * excesses.max()),
            options={"xatol": 1e-10},
        )
        for xi in SHAPES
    ]
    weights = softmax(norm.logpdf(SHAPES, 0.15, 0.15) - [fit.fun for fit in fits])
    scales = [fit.x for fit in fits]
    return lambda y: weights @ genpareto.sf(y, SHAPES, scale=scales), weights @ SHAPES


@pytest.mark.parametrize(("xi", "count"), [(-0.4, 1000), (0.2, 1000), (0.2, 100), (1.2, 250)])
def test_figures_match_a_plain_twin(xi, count):
    losses = np.sort(genpareto.rvs(xi, size=count, random_state=3))
    threshold = losses[-count // 10 - 1]
    survival, shape = plain_mixture(losses[-count // 10 :] - threshold)
    levels = np.array([0.999, 0.95])
    var, cvar, shapes = mixture_rows(losses[None, :], np.array([count]), levels, 0.1)
    assert shapes[0] == pytest.approx(shape, abs=1e-6)
    for i, share in enumerate((1 - levels) / 0.1):
        excess = brentq(lambda y, share=share: survival(y) - share, 0, 1e6)
        beyond = quad(survival, excess, np.inf, epsrel=1e-5)[0] / share
        assert var[0, i] == pytest.approx(threshold + excess, rel=1e-6)
        assert cvar[0, i] == pytest.approx(threshold + excess + beyond, rel=1e-4)


@pytest.mark.parametrize("fraction", [0.1, 0.1234])
def test_var_has_no_jump_at_the_threshold(heavy_tailed, fraction):
    join = 1 - int(fraction * 1000) / 1000
    below, above = (mixture_risk(heavy_tailed, join + step, fraction) for step in (-1e-9, 1e-9))
    assert below == pytest.approx(above)


def test_cvar_below_the_threshold_integrates_var(heavy_tailed):
    levels = np.linspace(0.7005, 0.9, 400)
    body = np.trapezoid([mixture_risk(heavy_tailed, level)[0] for level in levels], levels)
    expected = (body + 0.1 * mixture_risk(heavy_tailed, 0.9)[1]) / 0.2995
    assert mixture_risk(heavy_tailed, 0.7005)[1] == pytest.approx(expected)


def test_all_zero_losses_give_zero():
    assert mixture_risk(np.zeros(300), 0.999) == (0, 0)


def test_rare_losses_give_zero_var_until_the_level_reaches_them():
    losses = np.append(np.zeros(980), np.linspace(1, 2, 20))
    var, cvar = mixture_risk(losses, 0.95)
    assert var == 0
    assert cvar == pytest.approx(losses.sum() / 50, rel=0.2)
    assert 0.5 < mixture_risk(losses, 0.99)[0] < 2


def test_rounding_noise_on_tied_losses_changes_nothing(heavy_tailed):
    tied = np.round(heavy_tailed)
    noisy = tied * (1 + 1e-15 * np.sin(np.arange(1000)))
    assert mixture_risk(noisy, 0.99) == pytest.approx(mixture_risk(tied, 0.99))
