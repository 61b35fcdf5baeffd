import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

from riskcore.validation import fz0_loss, quantile_loss, validate

LOSSES = stats.t(5).ppf((np.arange(100_000) + 0.5) / 100_000)


@pytest.mark.parametrize("level", [0.95, 0.99])
def test_fz0_is_least_at_the_true_var_and_cvar_where_it_is_the_log_of_cvar(level):
    var = stats.t(5).ppf(level)
    cvar = stats.t(5).expect(lb=var, conditional=True)
    least = optimize.minimize(
        lambda risk: fz0_loss(LOSSES, risk[0], level, cvar=risk[1]), [2, 3], method="Nelder-Mead"
    )
    assert least.x == pytest.approx([var, cvar], 2e-3)
    assert least.fun == pytest.approx(np.log(cvar), abs=1e-3)


def test_fz0_matches_a_case_worked_by_hand_and_shifts_with_the_unit():
    expected = (2 / 4 + (2 + 3 / 0.1) / 4) / 2 + np.log(4) - 1
    assert validate([1, 5], 2, 0.9, cvar=4).fz0_loss == pytest.approx(expected)
    assert fz0_loss([100, 500], 200, 0.9, cvar=400) == pytest.approx(expected + np.log(100))


def test_there_is_no_fz0_without_a_positive_cvar():
    assert validate([0, 0], 0, 0.9, cvar=[1, 0]).fz0_loss is None
    assert validate([0, 0], 1, 0.9).fz0_loss is None


def test_quantile_loss_gives_the_goodness_of_fit_of_statsmodels_quantile_regression():
    random = np.random.default_rng(0)
    volatility = random.uniform(1, 3, 1001)
    losses = volatility * random.normal(size=1001)
    fit = sm.QuantReg(losses, sm.add_constant(volatility)).fit(0.95)
    flat = quantile_loss(losses, np.quantile(losses, 0.95), 0.95)
    assert 1 - quantile_loss(losses, fit.fittedvalues, 0.95) / flat == pytest.approx(fit.prsquared)
