import numpy as np
import pytest
from scipy.stats import norm

from riskcore import FitError
from riskcore.validation import christoffersen, kupiec, quantile_loss, validate


def test_a_small_case_matches_the_counts_worked_by_hand():
    found = validate([0, 3, 5, 2, 1], 2, 0.9, cvar=[4] * 5)
    assert (found.observations, found.breaches, found.zone) == (5, 2, "amber")
    assert found.kupiec == kupiec(5, 2, 0.9)
    assert found.christoffersen == christoffersen([[1, 1], [1, 1]])
    assert found.shortfall.statistic == pytest.approx(1 - 2 / 0.5)
    assert found.quantile_loss == pytest.approx((0.2 + 0.9 + 2.7 + 0 + 0.1) / 5)
    assert validate([0], 2, 0.9).shortfall is None


def test_millions_of_right_forecasts_pass_and_a_low_cvar_does_not():
    # Exact quantiles: one random sample in twenty is rightly amber.
    quantiles = norm.ppf((np.arange(2_000_000) + 0.5) / 2_000_000)
    losses, var = np.random.default_rng(0).permutation(quantiles), norm.ppf(0.975)
    right, low = (validate(losses, var, 0.975, cvar=k * norm.pdf(var) / 0.025) for k in (1, 0.95))
    assert right.conditional_coverage.p_value > 0.001
    assert (right.zone, right.shortfall.zone, low.shortfall.zone) == ("green", "green", "red")


def test_quantile_loss_is_least_at_the_quantile(heavy_tailed):
    var = np.quantile(heavy_tailed, 0.95)
    low, right, high = (quantile_loss(heavy_tailed, var * k, 0.95) for k in (0.95, 1, 1.05))
    assert right < min(low, high)


@pytest.mark.parametrize(
    ("var", "cvar", "cause"),
    [
        ([1, 1], None, "each of the 3 losses"),
        ([1, np.nan, 1], None, r"var\[1\] is nan"),
        (2, [3, 3, 1], r"cvar\[2\] is 1"),
        (-2, -1, "positive loss"),
    ],
)
def test_unusable_forecasts_raise_with_the_cause(var, cvar, cause):
    with pytest.raises(FitError, match=cause):
        validate([1, 2, 3], var, 0.99, cvar=cvar)
