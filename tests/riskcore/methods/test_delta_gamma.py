import numpy as np
import pytest

from riskcore import historical_risk
from riskcore.methods.delta_gamma import sensitivities
from tests.support.explained_books import BOOKS, INSTRUMENTS, option, warm_run
from tests.support.markets import figure

STRADDLES = {"short": {"call": -10, "put": -10}, "long": {"call": 10, "put": 10}}


def factors_of(engine, book):
    view = engine.view()
    return view.market(0).factors(view.portfolio([book]), 0)


def test_a_linear_book_gets_the_garch_figures():
    snapshot = warm_run().engine.snapshot("stocks")
    ours, garch = figure(snapshot, "delta_gamma"), figure(snapshot, "garch")
    assert (ours.var, ours.cvar) == (garch.var, garch.cvar)


@pytest.mark.parametrize("pair", ["EUR/USD", "USD/EUR"])
def test_sensitivities_are_the_derivatives_of_full_revaluation(pair):
    instruments = {**INSTRUMENTS, "A": INSTRUMENTS["D"]}
    factors = factors_of(warm_run(instruments=instruments, fx={pair: "E"}).engine, "options")
    theta, delta, gamma = sensitivities(factors)
    moves = np.random.default_rng(0).normal(0, 1e-4, (len(delta), 20))
    up, down = (-factors.losses(each, at_once=True) for each in (moves, -moves))
    assert delta @ moves == pytest.approx((up - down) / 2, rel=1e-3)
    assert np.sum(moves * (gamma @ moves), axis=0) == pytest.approx(up + down, rel=1e-3)
    assert theta == pytest.approx(-factors.losses(0 * moves)[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("book", "within"), [("foreign", 0.01), ("options", 0.06), ("short", 0.1), ("long", 0.04)]
)
def test_figures_are_near_monte_carlo_with_full_revaluation(book, within):
    engine = warm_run(BOOKS | STRADDLES).engine
    factors = factors_of(engine, book)
    sigma = factors.unit_shocks @ factors.unit_shocks.T / len(factors.ends)
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(len(sigma)), sigma, 400_000)
    losses = factors.losses(draws.T)
    for level in (0.95, 0.99):
        ours = figure(engine.snapshot(book), "delta_gamma", level)
        assert (ours.var, ours.cvar) == pytest.approx(historical_risk(losses, level), rel=within)


def test_an_option_at_its_strike_just_before_expiry_keeps_a_figure_of_the_right_size():
    engine = warm_run({"book": {"call": -10}}, instruments={"call": option("call", 1e-4)}).engine
    ours, revalued = (figure(engine.snapshot("book"), name).var for name in ("delta_gamma", "evt"))
    assert 0.5 < ours / revalued < 2.5
