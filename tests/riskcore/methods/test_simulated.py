from dataclasses import replace

import numpy as np
import pytest

from riskcore import historical_risk
from riskcore.methods.base.paths import PATHS, _places, path_shocks
from tests.support.explained_books import BOOKS, warm_run
from tests.support.markets import figure


def factors_of(run, book):
    view = run.engine.view()
    return view.market(0).factors(view.portfolio([book]), 0)


def plain_paths(factors, rows):
    model = {name: factors.models[name][:, None] for name in factors.models.dtype.names}
    variance, mean, value = model["garch"], model["mean"], 1.0
    centred = factors.residuals - factors.residuals.mean(axis=1, keepdims=True)
    for chosen in rows:
        error = np.sqrt(variance) * centred[:, chosen]
        value = value * (1 + mean + error)
        reaction = model["alpha"] + model["gamma"] * (error < 0)
        following = model["omega"] + reaction * error**2 + model["beta"] * variance
        variance = np.maximum(following, model["floor"])
        mean = model["mu"] + model["phi"] * (mean + error)
    return value - 1


@pytest.fixture(scope="module")
def clustered():
    factors = factors_of(warm_run(methods=("evt",), horizons=("10d",)), "stocks")
    terms = {"alpha": 0.05, "gamma": 0.15, "beta": 0.8, "omega": 5e-6, "floor": 8e-5}
    for name, value in {**terms, "mu": 1e-3, "phi": 0.2, "mean": -2e-3}.items():
        factors.models[name] = value
    return factors


def test_paths_match_a_plain_recursion(clustered):
    rows = (_places(10, 3) * len(clustered.ends)).astype(int)
    assert path_shocks(clustered, 3) == pytest.approx(plain_paths(clustered, rows), abs=1e-14)


def test_path_quantiles_are_near_those_of_many_independent_draws(clustered):
    rows = np.random.default_rng(0).integers(len(clustered.ends), size=(10, 40 * PATHS))
    exact = historical_risk(clustered.losses(plain_paths(clustered, rows)), 0.99)[0]
    seeded = [
        historical_risk(clustered.losses(path_shocks(clustered, s)), 0.99)[0] for s in range(20)
    ]
    assert np.mean(seeded) == pytest.approx(exact, rel=0.03)
    assert 0 < np.std(seeded) < 0.06 * exact


def test_factors_that_move_together_do_so_on_every_path(clustered):
    twins = replace(
        clustered,
        **{
            name: getattr(clustered, name)[[0, 0]] for name in ("residuals", "models", "bar_scales")
        },
    )
    np.testing.assert_array_equal(*path_shocks(twins, 0))


@pytest.mark.parametrize("book", BOOKS)
def test_monte_carlo_is_near_many_numpy_draws_fully_revalued(book):
    run = warm_run(methods=("monte_carlo",))
    factors, shown = factors_of(run, book), figure(run.engine.snapshot(book), "monte_carlo")
    sigma = factors.unit_shocks @ factors.unit_shocks.T / len(factors.ends)
    logs = np.random.default_rng(1).multivariate_normal(-np.diag(sigma) / 2, sigma, 200_000)
    exact = historical_risk(factors.losses(np.expm1(logs.T)), 0.99)
    assert (shown.var, shown.cvar) == pytest.approx(exact, rel=0.04 if book == "options" else 0.015)


@pytest.mark.parametrize("innovations", ["normal", "t"])
def test_simulated_figures_follow_the_seed_and_no_other_book(innovations):
    def shown(books, seed):
        model, methods = {"seed": seed, "innovations": innovations}, ("evt", "fhs", "monte_carlo")
        run = warm_run(books, methods=methods, horizons=("5d",), model=model)
        return np.array([each.var for each in run.engine.snapshot("options").risk])

    alone = shown({"options": BOOKS["options"]}, 0)
    np.testing.assert_array_equal(shown(BOOKS, 0), alone)
    assert (shown(BOOKS, 1) != alone).all()
