"""A proposal's effect on the limits of one book, in every case that could follow from it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from riskcore.arrays import Floats
from riskcore.books.limit_settings import RISK_MEASURES
from riskcore.limits.proposal import Proposal
from riskcore.limits.worst_case import Side, added, worst_corners
from riskcore.live.coverage import Coverage
from riskcore.live.limit_states import exposure_figures
from riskcore.live.view import LiveView
from riskcore.results import Estimate, Status

_AFTER = 2  # the case in which the trades fill, and nothing that is reserved does


@dataclass(frozen=True, slots=True)
class Weighing:
    """Case 0 is the book as published. Then come pairs of cases, without and with the trades.

    In the first `whole` pairs all the trades fill, and in the rest only some. NaN is unknown.
    """

    figures: list[Floats]  # for each limit
    gross: Floats
    whole: int
    coverage: float | None  # this and the next two are for the book once the trades fill
    estimated: list[Estimate]
    shortfall: tuple[Status, str] | None


def weigh(view: LiveView, book: str, proposal: Proposal) -> Weighing:
    holdings, settings = view.holdings, view.settings
    limits = holdings.books[book].limits.values()
    cells = {
        limit: settings.cell(limit.horizon, limit.method, limit.confidence)
        for limit in limits
        if limit.measure in RISK_MEASURES
    }
    horizons = sorted({horizon for horizon, _, _ in cells.values()})
    reach = proposal.reserved.get(book, {})
    corners = [{}, *worst_corners(view, book, proposal.trades, reach, horizons)]
    pairs = [(added(corner), added(corner, proposal.trades)) for corner in corners]
    pairs += _partial_fills(view, book, proposal, horizons)
    cases = [holdings[book], *(holdings.with_trades(book, each) for pair in pairs for each in pair)]
    portfolio = view.portfolio_of([each.legs for each in cases])
    forecasts = {}
    for horizon in horizons:
        # A pair has one tail or two new ones, so that a newer tail never looks like a change.
        refitted = () if view.keeps_tails(horizon, book, portfolio[_AFTER]) else (1, _AFTER)
        origins = [book, book, book] + [None] * (len(cases) - 3)
        methods = {settings.methods[method] for at, method, _ in cells.values() if at == horizon}
        forecasts[horizon] = view.forecasts(horizon, portfolio, origins, methods, refitted)
    profit = math.nan
    if any(limit.measure == "loss" for limit in limits):
        profit = view.profits_today([book], view.portfolio([book]))[0]
    exposures = portfolio.exposures(view.prices, view.time)
    plain = exposure_figures(portfolio, exposures, [profit] * len(cases))
    figures = []
    for limit in limits:
        if limit in cells:
            horizon, method, level = cells[limit]
            figures.append(forecasts[horizon][limit.measure][:, method, level])
        else:
            figures.append(plain[limit.measure])
    coverage = Coverage(view, portfolio, horizons)
    estimated = coverage.estimated(_AFTER, cases[_AFTER].symbols)
    return Weighing(
        figures,
        plain["gross"],
        len(corners),
        coverage.share(_AFTER),
        estimated,
        coverage.shortfall(_AFTER),
    )


def _partial_fills(
    view: LiveView, book: str, proposal: Proposal, horizons: list[int]
) -> Iterator[tuple[dict[str, float], dict[str, float]]]:
    """The worst corners once the proposal's own legs are reserved too, without and with them."""
    if not proposal.legs_apart or len(proposal.trades) < 2 or proposal.closes_book:
        return
    others = proposal.reserved.get(book, {})
    reach: dict[Side, tuple[float, float]] = dict(others)
    for symbol, quantity in proposal.trades.items():
        sells, buys = reach.get(symbol, (0.0, 0.0))
        reach[symbol] = sells + min(quantity, 0.0), buys + max(quantity, 0.0)
    for corner in worst_corners(view, book, {}, reach, horizons):
        theirs = {s: others.get(s, (0.0, 0.0))[n > 0] if n else 0.0 for s, n in corner.items()}
        yield added(theirs), added(corner)
