import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.tsa.stattools import diebold_mariano_test

from riskcore import FitError
from riskcore.validation import DieboldMariano, diebold_mariano, fz0_loss, quantile_loss
from tests.support.right_forecasts import equally_wrong, garch, lasting_errors, true_risk

both_losses = pytest.mark.parametrize("loss", ["quantile", "fz0"])


def compare(losses, own, rival, level, loss):
    """Two forecasts of volatility."""
    var, cvar = true_risk(level)
    means = {"cvar": cvar * own, "rival_cvar": cvar * rival} if loss == "fz0" else {}
    return diebold_mariano(losses, var * own, var * rival, level, **means)


def sample(periods, seed=0):
    random = np.random.default_rng(seed)
    (losses,), (volatility,) = garch(random, 1, periods)
    return losses, *(volatility * lasting_errors(random, (2, periods)))


@both_losses
@pytest.mark.parametrize(("periods", "block"), [(200, 8), (1024, 32), (1025, 64)])
def test_result_is_that_of_statsmodels_with_errors_clustered_by_block(loss, periods, block):
    losses, own, rival = sample(periods)
    var, cvar = true_risk(0.95)

    def scores(volatility):
        each = zip(losses[:, None], volatility, strict=True)
        if loss == "fz0":
            return np.array([fz0_loss(x, var * v, 0.95, cvar=cvar * v) for x, v in each])
        return np.array([quantile_loss(x, var * v, 0.95) for x, v in each]) / (var * (own + rival))

    fit = sm.OLS(scores(own) - scores(rival), np.ones(periods)).fit(
        cov_type="cluster", cov_kwds={"groups": np.arange(periods) // block}, use_t=True
    )
    found = compare(losses, own, rival, 0.95, loss)
    unit = 1 if loss == "fz0" else scores(rival).mean()
    assert found.difference == pytest.approx(fit.params[0] / unit)
    assert (found.statistic, found.p_value) == pytest.approx((fit.tvalues[0], fit.pvalues[0]))


def test_statistic_agrees_on_average_with_statsmodels_newey_west_test():
    var, cvar = true_risk(0.95)

    def fz0(loss, scale):
        return np.maximum(loss / scale - var, 0) / (0.05 * cvar) + np.log(scale)

    ratios = [
        compare(*run, 0.95, "fz0").statistic
        / diebold_mariano_test(*run, criterion=fz0, lags=60).statistic
        for run in (sample(2000, seed) for seed in range(20))
    ]
    assert np.mean(ratios) == pytest.approx(1, abs=0.06)
    assert ratios == pytest.approx(np.ones(20), abs=0.3)


@both_losses
@pytest.mark.parametrize(("level", "periods"), [(0.95, 1000), (0.99, 2500)])
def test_equally_good_methods_are_told_apart_about_one_time_in_twenty(loss, level, periods):
    random = np.random.default_rng(3)
    alike, opposite = [], []
    for losses, volatility in zip(*garch(random, 1000, periods), strict=True):
        errors = lasting_errors(random, (2, periods))
        for found, factors in ((alike, errors), (opposite, equally_wrong(level, loss))):
            found.append(compare(losses, *(f * volatility for f in factors), level, loss).p_value)
    assert 0.025 < np.mean(np.array(alike) < 0.05) < 0.07
    assert 0.025 < np.mean(np.array(opposite) < 0.05) < 0.08


@both_losses
def test_true_risk_usually_beats_one_that_is_a_third_too_low(loss):
    runs = zip(*garch(np.random.default_rng(4), 100, 2500), strict=True)
    tests = [compare(losses, true, true * 2 / 3, 0.95, loss) for losses, true in runs]
    assert np.mean([each.p_value < 0.05 and each.statistic < 0 for each in tests]) > 0.9


@both_losses
def test_periods_with_a_missing_forecast_or_no_risk_are_left_out(loss):
    losses, own, rival = sample(600)
    own[:50], rival[100:120] = np.nan, np.nan
    own[300:310] = rival[300:310] = 0
    kept = own + rival > 0
    found = compare(losses, own, rival, 0.95, loss)
    assert found.observations == 520
    assert found == compare(losses[kept], own[kept], rival[kept], 0.95, loss)


@both_losses
def test_there_is_no_p_value_where_it_would_mislead(loss):
    losses, own, rival = sample(1000)
    assert compare(losses, own, rival, 0.99, loss).p_value is not None
    assert compare(losses[1:], own[1:], rival[1:], 0.99, loss).p_value is None
    assert compare(losses, own, own, 0.99, loss) == DieboldMariano(1000, 0.0)
    assert compare(losses, own, own * (1 + 1e-14), 0.99, loss).p_value is None
    assert compare(losses, 50.0, 60.0, 0.99, loss).p_value is None  # never breached
    assert compare(losses, own, np.nan, 0.99, loss) == DieboldMariano(0, None)
    assert compare(losses, 0.0, 0.0, 0.99, loss) == DieboldMariano(0, None)


def test_forecasts_that_do_not_match_are_refused():
    with pytest.raises(ValueError, match="give both, or neither"):
        diebold_mariano([1, 2], 1, 2, 0.99, cvar=3)
    with pytest.raises(FitError, match="rival_var has shape"):
        diebold_mariano([1, 2], 1, [1, 2, 3], 0.99)
