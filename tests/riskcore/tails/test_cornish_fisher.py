import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from riskcore.tails.cornish_fisher import CornishFisher

LEVELS = np.array([0.5, 0.8, 0.95, 0.975, 0.99, 0.999])
Z = norm.ppf((np.arange(500_000) + 0.5) / 500_000)


@pytest.mark.parametrize(
    ("s", "k", "monotone"),
    [(0, 0, True), (0.6, 2, True), (-2.83, 12, False), (0, -1, False), (0, 9, False)],
)
def test_figures_are_those_of_the_expanded_normal(s, k, monotone):
    expanded = Z + (Z**2 - 1) * s / 6 + (Z**3 - 3 * Z) * k / 24 - (2 * Z**3 - 5 * Z) * s**2 / 36
    losses, tail = np.sort(1 + 2 * expanded), CornishFisher(1, 2, s, k)
    var, cvar = tail.figures(LEVELS)
    assert tail.monotone == monotone
    assert var == pytest.approx(np.quantile(losses, LEVELS), rel=3e-3)
    assert cvar == pytest.approx([losses[round(c * len(Z)) :].mean() for c in LEVELS], rel=3e-3)


@settings(derandomize=True, deadline=None)
@given(st.floats(-6, 6), st.floats(-2, 60))
def test_any_moments_give_ordered_figures(skewness, kurtosis):
    var, cvar = CornishFisher(0, 1, skewness, kurtosis).figures(np.linspace(0.5, 0.9999, 200))
    assert (cvar >= var).all()
    assert min(np.diff(var).min(), np.diff(cvar).min()) > -1e-12
