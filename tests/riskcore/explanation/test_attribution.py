import uuid

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riskcore.books.changes import Positions
from riskcore.books.limit_settings import LimitSettings
from riskcore.books.portfolio import Portfolio
from riskcore.books.settings import BookSettings
from riskcore.errors import UnanswerableError
from riskcore.explanation import normal_allocation
from riskcore.explanation.attribution import attribute
from riskcore.explanation.variants import Variants
from riskcore.methods import METHODS, Figures, Method
from riskcore.tails.empirical import historical_rows
from riskcore.times import DAY, HOUR
from tests.support.explained_books import BOOKS, PRICES, TODAY, A, B, warm_run
from tests.support.markets import figure, ticks_of

GAPPY = np.where(np.random.default_rng(1).random(PRICES.shape) < 0.2, np.nan, PRICES)
YOUNG = PRICES.copy()
YOUNG[:350, 1] = np.nan


@pytest.fixture(scope="module", params=[PRICES, GAPPY, YOUNG], ids=["full", "gappy", "young"])
def engine(request):
    run = warm_run(prices=request.param, horizons=("1d", "5d"))
    return run.feed(ticks_of(("A", TODAY + HOUR, 0.96 * A))).engine


def var_after(view, book, method, trades, horizon=0):
    legs = view.holdings.with_trades(book, trades).legs
    _, column, level = view.settings.cell(None, method, 0.99)
    return view.forecasts(horizon, Portfolio([legs]), [None], {method})["var"][0, column, level]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("book", BOOKS)
def test_every_figure_is_that_of_the_engine_holding_those_positions(engine, book, method):
    view = engine.view()
    result, shown = attribute(view, book, "5d", method), engine.snapshot(book)
    shown = figure(shown, method, horizon="5d")
    assert (result.var, result.cvar) == (shown.var, shown.cvar)
    assert result.refitted_var == pytest.approx(var_after(view, book, method, {}, 1))
    # The parts of a book share its draws, where the engine draws anew for each.
    noise = 0.06 if method == "monte_carlo" else 1e-6
    closing = {each.symbol: -each.quantity for each in result.positions}
    for each in result.positions:
        without = var_after(view, book, method, {each.symbol: -each.quantity}, 1)
        alone = var_after(view, book, method, {**closing, each.symbol: 0}, 1)
        found = np.array([each.var_without, each.standalone_var, each.incremental_var], float)
        assert found[:2] == pytest.approx([without, alone], rel=noise, nan_ok=True)
        assert found[2] == pytest.approx(result.refitted_var - found[0], nan_ok=True)
    components = [each.component_var for each in result.positions]
    assert components == sorted(components, reverse=True)
    assert result.hedge.var_after <= min(
        each.var_without or np.inf for each in result.positions
    ) * (1 + noise)


@pytest.mark.parametrize("method", ["garch", "ewma"])
@pytest.mark.parametrize("book", BOOKS)
def test_normal_marginal_var_is_the_slope_of_the_books_var(engine, book, method):
    view = engine.view()
    for each in attribute(view, book, method=method).positions:
        up, down = (var_after(view, book, method, {each.symbol: q}) for q in (1e-3, -1e-3))
        assert each.marginal_var_per_unit == pytest.approx((up - down) / 2e-3, rel=1e-5)


def test_a_stock_book_matches_the_closed_form_and_its_least_variance_hedge():
    view = warm_run({"book": {"A": 300.5, "B": 100}}, PRICES[:, :2], instruments={}).engine.view()
    shocks = view.market(0).factors(view.portfolio(["book"]), 0).unit_shocks
    sigma, exposures = shocks @ shocks.T / 500, np.array([300.5 * A, 100 * B])
    exact, result = (
        normal_allocation(exposures, sigma, 0.99),
        attribute(view, "book", None, "garch"),
    )
    for name in ("marginal_var", "component_var", "component_cvar", "incremental_var"):
        assert [getattr(p, name) for p in result.positions] == pytest.approx(getattr(exact, name))
    assert result.diversification == pytest.approx(exact.diversification)
    least = -(sigma @ exposures)[0] / sigma[0, 0] / A
    assert (result.hedge.symbol, result.hedge.quantity) == ("A", pytest.approx(least))


@pytest.fixture(scope="module")
def limited():
    limits = {name: LimitSettings(measure="var", method=name, max=1e12) for name in METHODS}
    return warm_run({"book": BookSettings(limits=limits)}).engine


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.dictionaries(st.sampled_from([*"ABCD", "call", "put"]), st.integers(-500, 500)),
    st.sampled_from(list(METHODS)),
)
def test_components_sum_to_the_book_and_a_check_confirms_the_hedge(limited, positions, method):
    limited.book(Positions(uuid.uuid4().hex, "book", positions))
    result = attribute(limited.view(), "book", method=method)
    assert sum(each.component_var for each in result.positions) == pytest.approx(result.var)
    assert sum(each.component_cvar for each in result.positions) == pytest.approx(result.cvar)
    if hedge := result.hedge:
        effects = limited.check("book", {hedge.symbol: hedge.quantity}).limits
        assert next(e.after for e in effects if e.name == method) == hedge.var_after < result.var


def test_the_hedge_may_be_a_symbol_that_is_not_held():
    prices = PRICES[:, :3].copy()
    prices[1:, 2] = 100 * np.cumprod((prices[1:, :2] / prices[:-1, :2]).mean(axis=1))
    engine = warm_run({"book": {"A": 1e4 // A, "B": 1e4 // B}}, prices, instruments={}).engine
    result = attribute(engine.view(), "book", method="historical")
    assert result.hedge.symbol == "C"
    assert result.hedge.quantity == pytest.approx(-2e4 / prices[-1, 2], rel=0.02)
    assert result.hedge.var_after < 0.05 * result.var


@pytest.mark.parametrize("basis", ["filtered", "historical"])
def test_a_new_method_is_attributed_on_the_scenarios_that_it_reads(monkeypatch, basis):
    def figures(scenarios, levels, _):
        return Figures(*historical_rows(getattr(scenarios, basis), scenarios.counts, levels))

    monkeypatch.setitem(METHODS, "new", Method(figures, filtered=basis == "filtered"))
    assert Variants(warm_run(methods=("new",)).engine.view(), "stocks", 0, 0, 2).basis == basis


def test_an_empty_book_has_no_risk_an_old_price_shows_and_no_figure_is_an_error():
    engine = warm_run({"empty": {}, "new": {"N": 1}, "book": {"A": 1}}).engine
    empty = attribute(engine.view(), "empty")
    assert (empty.var, empty.positions, empty.hedge) == (0, [], None)
    assert attribute(engine.view(TODAY + 5 * DAY), "book").status == "stale"
    with pytest.raises(UnanswerableError, match="no price yet for N") as error:
        attribute(engine.view(), "new")
    assert error.value.reason == "warming"
