"""Exact quantiles of a known distribution must lie on that distribution's curves."""

import numpy as np
import pytest
from scipy import stats

from riskcore.diagnostics.quantiles import exponential_qq, fitted_qq, normal_qq, tail_curve
from riskcore.diagnostics.thresholds import mean_excess, shape_by_threshold
from riskcore.errors import FitError
from riskcore.tails.gpd import fit_gpd

LEVELS = np.arange(1, 20_000) / 20_000
PARETO = stats.genpareto.ppf(LEVELS, 0.2)


def test_mean_excess_of_a_pareto_tail_is_its_straight_line():
    band = mean_excess(PARETO)
    line = (1 + 0.2 * band.thresholds) / 0.8
    assert ((band.low < line) & (line < band.high)).all()
    assert band.estimates[:20] == pytest.approx(line[:20], rel=0.01)


def test_shape_of_a_pareto_tail_is_level():
    band = shape_by_threshold(PARETO)
    assert ((band.low < 0.2) & (band.high > 0.2)).all()
    assert band.estimates[:20] == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize(
    ("plot", "right", "wrong"),
    [
        (normal_qq, stats.norm.ppf(LEVELS, 3, 2), PARETO),
        (lambda x: exponential_qq(fit_gpd(x)), stats.expon.ppf(LEVELS), PARETO),
        (lambda x: fitted_qq(fit_gpd(x)), PARETO, PARETO + 4 * (PARETO > 6)),
    ],
)
def test_qq_points_are_on_the_diagonal_only_for_the_right_model(plot, right, wrong):
    assert plot(right).model == pytest.approx(plot(right).observed, rel=0.03, abs=0.01)
    assert plot(wrong).model != pytest.approx(plot(wrong).observed, rel=0.1, abs=0.01)


def test_tail_curve_holds_the_three_survival_functions():
    curve = tail_curve(PARETO, fit_gpd(PARETO))
    truth = stats.genpareto.sf(curve.losses, 0.2)
    assert curve.empirical == pytest.approx(truth, rel=1e-3)
    assert curve.fitted == pytest.approx(truth, rel=0.15)
    assert curve.normal == pytest.approx(
        stats.norm.sf(curve.losses, PARETO.mean(), PARETO.std(ddof=1))
    )


@pytest.mark.parametrize("curve", [mean_excess, shape_by_threshold, normal_qq])
def test_constant_losses_have_no_curve(curve):
    with pytest.raises(FitError, match=r"too few exceedances|constant"):
        curve(np.ones(500))
