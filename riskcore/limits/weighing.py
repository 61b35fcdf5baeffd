"""A proposal's effect on the limits of one book, in every case that could follow from it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from riskcore.arrays import Floats
from riskcore.books.limit_settings import PNL_MEASURES, RISK_MEASURES
from riskcore.limits.cases import Wanted, value_cases
from riskcore.limits.lean import LeanBook, lean_book
from riskcore.limits.proposal import Proposal
from riskcore.limits.worst_case import Side, added, legs_of, worst_corners
from riskcore.live.view import LiveView
from riskcore.results import Estimate, Status


@dataclass(frozen=True, slots=True)
class Weighing:
    """Case 0 is the book as published. Then come pairs of cases, without and with the trades.

    In the first `whole` pairs all the trades fill, and in the rest only some. NaN is unknown.
    """

    figures: list[Floats]  # for each limit; those of `order_limits` do not read theirs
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
    wanted: dict[int, set[str]] = {}
    for horizon, method, _ in sorted(cells.values()):
        wanted.setdefault(horizon, set()).add(settings.methods[method])
    reach = proposal.reserved.get(book, {})
    reserved = (symbol for side in reach for symbol, _ in legs_of(side))
    lean = lean_book(view, book, [*proposal.trades, *reserved])
    corners = [{}, *worst_corners(view, book, proposal.trades, reach, wanted, lean)]
    pairs = [(added(corner), added(corner, proposal.trades)) for corner in corners]
    pairs += _partial_fills(view, book, proposal, wanted, lean)
    cases = [{}, *(each for pair in pairs for each in pair)]
    valued = (lean and lean.value(cases, wanted)) or value_cases(view, book, cases, wanted)
    figures = []
    for limit in limits:
        if limit in cells:
            horizon, method, level = cells[limit]
            figures.append(valued.forecasts[horizon][limit.measure][:, method, level])
        elif limit.measure in PNL_MEASURES:
            pnl = _pnl_today(view, book)
            fall = view.drawdown(book, pnl) if limit.measure == "drawdown" else 0.0 - pnl
            figures.append(np.full(len(cases), np.maximum(fall, 0.0)))
        else:
            figures.append(valued.gross if limit.measure == "gross" else valued.net)
    trust = valued.trust
    return Weighing(
        figures, valued.gross, len(corners), trust.coverage, trust.estimated, trust.shortfall
    )


def _pnl_today(view: LiveView, book: str) -> float:
    def work_out() -> float:
        return float(view.profits_today([book], view.portfolio([book]))[0])

    return view.once((_pnl_today, book), work_out)


def _partial_fills(
    view: LiveView, book: str, proposal: Proposal, wanted: Wanted, lean: LeanBook | None
) -> Iterator[tuple[dict[str, float], dict[str, float]]]:
    """The worst corners once the proposal's own legs are reserved too, without and with them."""
    if not proposal.legs_apart or len(proposal.trades) < 2 or proposal.closes_book:
        return
    others = proposal.reserved.get(book, {})
    reach: dict[Side, tuple[float, float]] = dict(others)
    for symbol, quantity in proposal.trades.items():
        sells, buys = reach.get(symbol, (0.0, 0.0))
        reach[symbol] = sells + min(quantity, 0.0), buys + max(quantity, 0.0)
    for corner in worst_corners(view, book, {}, reach, wanted, lean):
        theirs = {s: others.get(s, (0.0, 0.0))[n > 0] if n else 0.0 for s, n in corner.items()}
        yield added(theirs), added(corner)
