import numpy as np
import pytest

from riskcore.pricing import options as pricing
from tests.support.quantlib import price, reference

SPOT = 100.0


def random_options(count, american, seed=0, longest=1825, highest_volatility=1.5):
    """Rows of the kernels' table, and QuantLib's arguments for each."""
    random = np.random.default_rng(seed)
    days = np.exp(random.uniform(0, np.log(longest), count)).round()
    strikes = SPOT * np.exp(random.uniform(-0.7, 0.7, count) * np.minimum(np.sqrt(days / 365), 1))
    rates, yields = random.uniform(-0.01, 0.15, (2, count)) * (random.random((2, count)) < 0.8)
    volatilities = np.exp(random.uniform(np.log(0.05), np.log(highest_volatility), count))
    rights = random.choice([-1.0, 1.0], count)
    table = [rights, strikes, days / 365, rates, yields, np.full(count, american), volatilities]
    terms = zip(
        rights, np.full(count, SPOT), strikes, days, volatilities, rates, yields, strict=True
    )
    return np.column_stack(table), np.full(count, SPOT), list(terms)


def test_european_prices_and_greeks_are_quantlibs():
    table, spots, terms = random_options(500, american=False)
    theirs = [
        (each.NPV(), each.delta(), each.gamma(), each.vega(), each.theta())
        for each in (reference(*each) for each in terms)
    ]
    ours = np.vstack([pricing.option_prices(table, spots), pricing.option_greeks(table, spots)])
    assert pytest.approx(np.array(theirs), abs=1e-8) == ours.T


def test_american_prices_are_within_a_twentieth_of_a_percent_of_the_underlying():
    table, spots, terms = random_options(1500, american=True)
    theirs = np.array([price(*each, engine="american") for each in terms])
    assert pricing.option_prices(table, spots) == pytest.approx(theirs, abs=5e-4 * SPOT)
    assert (theirs - [price(*each) for each in terms]).max() > 10  # so a European would not pass


def test_american_greeks_are_near_quantlibs():
    table, spots, terms = random_options(60, american=True, longest=730, highest_volatility=0.8)
    for (delta, gamma, vega, theta), each in zip(
        pricing.option_greeks(table, spots).T, terms, strict=True
    ):
        right, spot, strike, days, volatility, *rates = each
        grid = reference(*each, engine="grid")
        higher, lower = (
            price(right, spot, strike, days, volatility + step, *rates, engine="american")
            for step in (1e-3, -1e-3)
        )
        assert delta == pytest.approx(grid.delta(), abs=0.005)
        assert gamma == pytest.approx(grid.gamma(), abs=0.002, rel=0.02)
        assert vega / 100 == pytest.approx((higher - lower) / 0.2, abs=0.005)
        if days >= 10:  # its theta is a difference over a day
            assert theta / 365 == pytest.approx(grid.theta() / 365, abs=0.002, rel=0.02)


@pytest.mark.parametrize(("american", "within"), [(False, 1e-9), (True, 1e-3 * SPOT)])
def test_scenarios_give_the_changes_of_the_exact_price(american, within):
    table, _, _ = random_options(300, american, longest=730)
    moves = np.random.default_rng(1).normal(0, [[0.02], [0.1]], (2, 100))
    moves[:, 0] = 0
    levels, rows = np.exp(moves) * [[SPOT], [1]], np.zeros(len(table), np.int64)
    following = np.tile([0.0, 1.0], (len(table), 1))
    quick = pricing.scenario_prices(table, levels, np.log(levels), rows, rows + 1, following)
    exact = np.column_stack(
        [
            pricing.option_prices(table * [1, 1, 1, 1, 1, 1, multiple], np.full(len(table), spot))
            for spot, multiple in levels.T
        ]
    )
    assert quick - quick[:, :1] == pytest.approx(exact - exact[:, :1], abs=within)


@pytest.mark.parametrize("american", [False, True])
def test_an_implied_volatility_gives_back_its_price(american):
    table, spots, _ = random_options(1000, american)
    prices = pricing.option_prices(table, spots)
    implied = pricing.implied_volatilities(table, spots, prices)
    telling = pricing.option_greeks(table, spots)[2] > 0.01
    assert telling.mean() > 0.7
    assert implied[telling] == pytest.approx(table[telling, pricing.VOLATILITY], rel=1e-5)


@pytest.mark.parametrize("american", [0, 1])
@pytest.mark.parametrize("quote", [9.0, 0.0, 111.0, np.nan])
def test_a_price_outside_an_options_bounds_implies_none(american, quote):
    put = np.array([[-1, 110, 0.1, 0.02, 0, american, 0.2]])
    assert np.isnan(pricing.implied_volatilities(put, np.array([SPOT]), np.array([quote]))[0])
