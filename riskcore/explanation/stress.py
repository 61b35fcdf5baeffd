"""What a live book would lose under given shocks, and in the worst bars of its window."""

from typing import Any

import numpy as np
from msgspec import Struct

from riskcore.arrays import Floats
from riskcore.books.legs import by_product, with_implied
from riskcore.books.portfolio import Portfolio
from riskcore.books.stress_settings import StressSettings
from riskcore.errors import UnanswerableError
from riskcore.live.coverage import Coverage
from riskcore.live.view import LiveView
from riskcore.products.base.hidden import is_hidden
from riskcore.results import Estimate, Status, known_instant
from riskcore.times import NEVER, format_instant


class PositionLoss(Struct):
    symbol: str
    quantity: float
    loss: float
    pnl: float


class NamedLoss(Struct, omit_defaults=True):
    """A test that cannot be run has no loss, and says why."""

    name: str
    loss: float | None
    pnl: float | None
    positions: list[PositionLoss]
    error: str | None = None
    message: str | None = None


class HistoricalLoss(Struct):
    timestamp: str  # when its first bar opened
    end: str
    loss: float
    pnl: float
    positions: list[PositionLoss]


class _Priced(Struct, kw_only=True):
    book: str
    as_of: str | None
    status: Status
    reason: str | None
    currency: str
    estimated: list[Estimate] = []


class StressResult(_Priced, kw_only=True):
    """`positions` has the largest loss first."""

    name: str | None
    loss: float
    pnl: float
    positions: list[PositionLoss]


class StressReport(_Priced, kw_only=True):
    """While the models warm up, `worst` is null and `status` says so."""

    tests: list[NamedLoss]
    horizon: str
    worst: list[HistoricalLoss] | None


def stress(view: LiveView, book: str, test: StressSettings | str) -> StressResult:
    """Run a test, or the configured one of that name. It needs prices, and no model."""
    name = None
    if isinstance(test, str):
        if test not in view.settings.stress:
            raise UnanswerableError("unknown_stress", f"there is no stress test named {test!r}")
        name, test = test, view.settings.stress[test]
    portfolio = view.portfolio([book])
    heading = _heading(view, book, portfolio, [])
    losses = shocked_losses(view, book, portfolio, test)
    return StressResult(**heading, name=name, **_itemised(view, book, losses))


def stress_report(
    view: LiveView, book: str, horizon: str | None = None, worst: int = 5
) -> StressReport:
    """Every configured test, and the `worst` periods of the horizon's length in the window."""
    at, _, _ = view.settings.cell(horizon, None, view.settings.confidence[0])
    portfolio = view.portfolio([book])
    heading, tests = _heading(view, book, portfolio, [at]), []
    for name, test in view.settings.stress.items():
        try:
            losses = shocked_losses(view, book, portfolio, test)
        except UnanswerableError as error:
            tests.append(NamedLoss(name, None, None, [], error.reason, str(error)))
        else:
            tests.append(NamedLoss(name, **_itemised(view, book, losses)))
    periods = None
    if not portfolio.any(view.market(at).unusable)[0]:
        riskless = view.market(at).riskless(portfolio)[0]
        periods = [] if riskless else _worst_periods(view, book, at, worst)
    name = view.periods[at].horizon.name
    return StressReport(**heading, tests=tests, horizon=name, worst=periods)


def _heading(
    view: LiveView, book: str, portfolio: Portfolio, horizons: list[int]
) -> dict[str, Any]:
    moving = portfolio.moved_by(0)
    if reason := view.unpriced(moving):
        raise UnanswerableError("warming", reason)
    coverage = Coverage(view, portfolio, horizons)
    status, reason = coverage.shortfall(0) or ("ok", None)
    return {
        "book": book,
        "as_of": known_instant(view.marks["time"][moving].max(initial=NEVER)),
        "status": status,
        "reason": reason,
        "currency": view.holdings.books[book].currency,
        "estimated": coverage.estimated(0, view.holdings[book].symbols),
    }


def shocked_losses(view: LiveView, book: str, portfolio: Portfolio, test: StressSettings) -> Floats:
    numbers, known, legs = view.numbers, view.instruments.catalogue, portfolio.legs
    currency = view.holdings.books[book].currency
    rates = set(
        legs["rates"][(legs["rates"] >= 0) & (legs["rates"] != legs["instrument"][:, None])]
    )
    rates.update(numbers[symbol] for symbol in view.settings.fx.values() if symbol in numbers)
    shocks = np.zeros(len(view.prices))
    for symbol in view.holdings[book].symbols if test.default else ():
        for factor in known.product(symbol).market(symbol, currency, known):
            shocks[numbers[factor]] = test.default if numbers[factor] not in rates else 0.0
    for symbol, shock in test.shocks.items():
        if known.is_derived(symbol):
            others = " or ".join(n for n in known.needs(symbol, currency) if not is_hidden(n))
            advice = f"; shock {others}" if others else ""
            raise UnanswerableError("bad_shock", f"{symbol} is not valued from its price{advice}")
        if symbol in numbers:
            if shock == -1 and (numbers[symbol] in rates or numbers[symbol] in legs["rates"]):
                raise UnanswerableError("bad_shock", f"the exchange rate {symbol} cannot fall to 0")
            shocks[numbers[symbol]] = shock
        elif symbol not in view.settings.instruments:
            message = f"{symbol} is not configured and has never ticked"
            raise UnanswerableError("unknown_symbol", message)
    shocked = with_implied(legs, view.prices).copy()
    shocked["sources"] = -1
    for product, rows in by_product(shocked) if test.volatility else ():
        shocked["terms"][rows] = product.with_volatility(shocked[rows], 1 + (test.volatility or 0))
    prices = view.prices * np.maximum(1 + shocks, 1e-100)
    return -Portfolio([shocked]).gains(portfolio.basis(view.prices, view.time), prices, view.time)


def _worst_periods(view: LiveView, book: str, horizon: int, count: int) -> list[HistoricalLoss]:
    """Runs of consecutive bars that do not overlap, with their returns compounded."""
    factors = view.market(horizon).factors(view.portfolio([book]), 0, as_traded=True)
    bars, shocks = factors.bars, factors.returns
    if bars > 1:
        additive, padded = factors.additive[:, None], np.pad(shocks, ((0, 0), (1, 0)))
        growth = np.cumsum(np.log1p(padded, out=padded.copy(), where=~additive), axis=1)
        shocks = growth[:, bars:] - growth[:, :-bars]
        np.expm1(shocks, out=shocks, where=~additive)
    losses = factors.leg_losses(shocks)
    totals, periods = losses.sum(axis=0), list[HistoricalLoss]()
    while len(periods) < count and np.isfinite(totals).any():
        first = int(totals.argmax())
        totals[max(first - bars + 1, 0) : first + bars] = -np.inf
        start = factors.ends[first] - view.periods[horizon].models.bar
        times = format_instant(start), format_instant(factors.ends[first + bars - 1])
        periods.append(HistoricalLoss(*times, **_itemised(view, book, losses[:, first])))
    return periods


def _itemised(view: LiveView, book: str, losses: Floats) -> dict[str, Any]:
    held, total = view.holdings[book], float(losses.sum())
    rows = zip(held.symbols, held.legs["quantity"].tolist(), losses.tolist(), strict=True)
    # Adding to zero keeps -0.0 out of the answer.
    positions = [PositionLoss(name, size, 0.0 + loss, 0.0 - loss) for name, size, loss in rows]
    positions.sort(key=lambda each: each.pnl)
    return {"loss": 0.0 + total, "pnl": 0.0 - total, "positions": positions}
