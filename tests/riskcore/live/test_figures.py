"""The engine's figures against the same figures worked out plainly."""

import msgspec
import numpy as np
import pytest
from scipy.stats import norm

from riskcore.books.settings import BookSettings
from riskcore.times import DAY, MINUTE, SECOND
from riskcore.volatility.garch import fit_garch
from tests.support.markets import (
    OPEN,
    Run,
    bar_ticks,
    closes,
    figure,
    settings_for,
    ticks_of,
    weekday_closes,
)

PRICES = closes(401, 2)
RETURNS = PRICES[1:] / PRICES[:-1] - 1
QUANTITIES = np.array([10.0, -4.0])
BOOK = {"book": {"A": 10, "B": -4}}


def finished(books=BOOK, prices=PRICES, **settings):
    return Run(settings_for(books, **settings)).feed(bar_ticks(prices)).finish()


def test_historical_var_is_the_quantile_of_past_returns_on_todays_exposure():
    losses = -RETURNS[-120:] @ (QUANTITIES * PRICES[-1])
    result = figure(finished().engine.snapshot("book"), "historical", 0.95)
    assert result.var == pytest.approx(np.quantile(losses, 0.95))
    assert result.cvar == pytest.approx(np.sort(losses)[-6:].mean())


def test_ewma_var_is_the_riskmetrics_quadratic_form():
    covariance = np.zeros((2, 2))
    for row in RETURNS:
        covariance = 0.94 * covariance + 0.06 * np.outer(row, row)
    exposure = QUANTITIES * PRICES[-1]
    expected = norm.ppf(0.99) * np.sqrt(exposure @ covariance @ exposure)
    assert figure(finished(window=400).engine.snapshot("book"), "ewma").var == pytest.approx(
        expected
    )


def test_garch_var_of_one_instrument_sums_the_variance_forecasts():
    run = finished({"book": {"A": 10}}, horizons=("1m", "10m"), model={"refit_every": 1})
    snapshot = run.engine.snapshot("book")
    fit = fit_garch(RETURNS[-120:, 0])
    variances = [fit.next_variance]
    for _ in range(9):
        variances.append(fit.omega + fit.persistence * variances[-1])
    scale = norm.ppf(0.99) * 10 * PRICES[-1, 0]
    assert figure(snapshot, "garch", horizon="1m").var == pytest.approx(scale * variances[0] ** 0.5)
    assert figure(snapshot, "garch", horizon="10m").var == pytest.approx(
        scale * sum(variances) ** 0.5
    )


def test_each_loss_is_the_change_in_value_and_periods_do_not_overlap():
    run = finished(horizons=("1m", "10m"))
    for horizon, stride in (("1m", 1), ("10m", 10)):
        losses = [row[-1] for row in run.of("book") if row[0] == horizon]
        assert losses == pytest.approx(-np.diff(PRICES[100::stride] @ QUANTITIES))


def test_counts_and_events_agree_with_the_judged_rows():
    run = finished()
    breached = sum(loss > var[0][0] for _, _, var, _, loss in run.of("book"))
    result = figure(run.engine.snapshot("book"), confidence=0.95)
    assert (result.observations, result.breaches) == (300, breached)
    assert sum(e.type == "breach" and e.confidence == 0.95 for e in run.events) == breached > 0
    assert len({event.id for event in run.events}) == len(run.events)


def test_a_constant_value_book_loses_the_negative_return():
    run = finished({"book": BookSettings(positions={"A": 1}, constant_value=True)})
    assert [row[-1] for row in run.of("book")] == pytest.approx(-RETURNS[100:, 0])


def test_instruments_with_different_bars_are_aligned_in_time():
    prices = PRICES.copy()
    prices[5::7, 0] = prices[3::4, 1] = np.nan
    prices[:20, 1] = np.nan
    traded = prices[~np.isnan(prices).all(axis=1)]
    filled = traded.copy()
    for row in range(1, len(filled)):
        filled[row] = np.where(np.isnan(filled[row]), filled[row - 1], filled[row])
    returns = filled[1:] / filled[:-1] - 1
    losses = -returns[-120:] @ (QUANTITIES * filled[-1])
    run = Run(settings_for(BOOK, bars=("1d",))).feed(weekday_closes(prices)).finish()
    result = figure(run.engine.snapshot("book"), "historical", 0.95)
    assert result.var == pytest.approx(np.quantile(losses, 0.95))
    judged = [row[-1] for row in run.of("book")]
    assert judged == pytest.approx(-np.diff(filled @ QUANTITIES)[-len(judged) :])


def test_a_crash_inside_the_day_raises_var_at_once_and_the_counter_at_the_close():
    run = Run(settings_for({"book": {"A": 10}}, bars=("1d",)))
    run.engine.warm_up([bar_ticks(PRICES, DAY, span=DAY)], OPEN + 402 * DAY)
    morning, last = OPEN + 401 * DAY + 600 * MINUTE, PRICES[-1, 0]
    calm = figure(run.feed(ticks_of(("A", morning, last))).engine.snapshot("book"), "ewma")
    assert calm.var == pytest.approx(calm.frozen_var)
    run.feed(
        ticks_of(("A", morning + SECOND, 0.8 * last), ("A", morning + 2 * SECOND, 0.79 * last)), 1
    )
    snapshot = run.engine.snapshot("book")
    assert figure(snapshot, "ewma").var > 2 * calm.var
    assert figure(snapshot, "ewma").frozen_var == calm.frozen_var
    assert snapshot.pnl_today == pytest.approx(-2.1 * last)
    assert [event.type for event in run.events] == ["intraday_breach"] * 4
    assert figure(snapshot).breaches == 0
    run.feed(ticks_of(("A", morning + DAY, 0.79 * last)))
    snapshot = run.engine.snapshot("book")
    assert (figure(snapshot).observations, figure(snapshot).breaches) == (1, 1)
    assert snapshot.pnl_today == 0


def test_daily_history_does_not_pass_for_minute_bars():
    run = Run(settings_for(BOOK, bars=("1m", "1d")))
    run.engine.warm_up([bar_ticks(PRICES, DAY, span=DAY)], OPEN + 402 * DAY)
    snapshot = run.engine.snapshot("book")
    assert figure(snapshot, horizon="1m").var is None
    assert figure(snapshot, horizon="1d").var > 0
    assert figure(snapshot, horizon="1d").observations == 0
    assert snapshot.status == "warming"
    assert "0 of the 100 1m bars" in snapshot.reason


def test_history_warms_the_models_as_the_same_ticks_would():
    run = Run(settings_for(BOOK))
    run.engine.warm_up([bar_ticks(PRICES[:301])], OPEN + DAY)
    run.feed(bar_ticks(PRICES[301:], start=OPEN + 301 * MINUTE)).finish()
    assert run.judged == finished().judged[-100:]


def test_an_old_price_makes_the_book_stale_and_names_the_symbol():
    run = Run(settings_for(BOOK))
    now = OPEN + 401 * MINUTE
    run.engine.warm_up([bar_ticks(PRICES)], now)
    run.feed(ticks_of(("A", now, 100), ("B", now, 100), ("A", now + 50 * SECOND, 100)))
    assert run.engine.snapshot("book", now + 55 * SECOND).status == "ok"
    stale = run.engine.snapshot("book", now + 70 * SECOND)
    assert (stale.status, stale.reason) == ("stale", "the price of B is 70 s old")


@pytest.mark.parametrize(
    ("prices", "reason"),
    [
        (np.full((300, 2), 50.0), "may not have moved"),
        (PRICES[:50], "49 of the 100"),
        (PRICES[:, :1], "no price yet for B"),
        (np.vstack([PRICES[:200], np.tile(PRICES[199], (200, 1))]), "may not have moved"),
    ],
)
def test_data_that_supports_no_model_gives_a_status_and_no_figure(prices, reason):
    snapshot = finished(prices=prices).engine.snapshot("book")
    assert snapshot.status == "warming"
    assert reason in snapshot.reason
    assert {(each.var, each.cvar) for each in snapshot.risk} == {(None, None)}


@pytest.mark.slow
@pytest.mark.parametrize("moves", [[0.0] * 8 + [0.01, -0.01], [0.01, -0.01]])
def test_mostly_zero_or_tied_returns_give_sound_figures(moves):
    returns = np.random.default_rng(1).choice(moves, (1200, 1))
    run = finished({"book": {"A": 1}}, 100 * np.cumprod(1 + returns, axis=0), window=500)
    var, cvar = (np.array([row[column] for row in run.of("book")]) for column in (2, 3))
    assert len(var) == 1099
    assert np.isfinite(cvar).all()
    assert (cvar >= var - 1e-12).all()
    assert (np.diff(var, axis=2) >= -1e-12).all()
    snapshot = run.engine.snapshot("book")
    assert 0.005 < figure(snapshot).var / snapshot.value < 0.03
    assert b"NaN" not in msgspec.json.encode(snapshot)


def test_a_book_without_positions_has_no_risk_and_no_observations():
    snapshot = finished({"book": {}}).engine.snapshot("book")
    assert (snapshot.status, snapshot.value) == ("ok", 0)
    assert {(each.var, each.observations) for each in snapshot.risk} == {(0, 0)}
