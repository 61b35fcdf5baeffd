"""The worst ways in which a book's reserved orders could fill.

Any part of any order may fill, so each symbol ends between all its sells and all its buys. Risk
is convex in the positions, or nearly, so its worst lies at a corner of that box. That is also why
a reserved hedge frees no headroom: the corner without it is one of those tried.
"""

from collections.abc import Collection, Mapping
from itertools import product

import numpy as np

from riskcore.arrays import Floats
from riskcore.books.portfolio import Portfolio
from riskcore.live.view import LiveView

Trades = Mapping[str, float]
Reach = Mapping[str, tuple[float, float]]  # each symbol's reserved sells (0 or less) and buys

_ALL_CORNERS_UP_TO = 3  # symbols
_CLIMBS = 4
_WORST_SHARE = 0.05


def worst_fills(
    view: LiveView, book: str, trades: Trades, reach: Reach, horizons: Collection[int]
) -> list[dict[str, float]]:
    """Corners of the box, after first the case that nothing fills."""
    symbols = sorted(reach)
    if not symbols:
        return [{}]
    sells: Floats = np.array([reach[symbol][0] for symbol in symbols])
    buys: Floats = np.array([reach[symbol][1] for symbol in symbols])
    if len(symbols) <= _ALL_CORNERS_UP_TO:
        corners = [np.array(each) for each in product(*zip(sells, buys, strict=True))]
    else:
        holdings = view.holdings
        after = holdings.with_trades(book, trades)
        held = np.array([after.quantity(symbol) for symbol in symbols])
        units = holdings.contracts.legs(holdings.books[book], dict.fromkeys(symbols, 1.0))
        longer = Portfolio([units]).exposures(view.prices, view.time) > 0  # not so a put
        corners = [
            np.where(longer, buys, sells),
            np.where(longer, sells, buys),
            np.where(np.abs(held + buys) > np.abs(held + sells), buys, sells),
        ]
        both = Portfolio([Portfolio([after.legs, units]).legs])
        for horizon in horizons:
            factors = view.market(horizon).factors(both, 0)
            losses = factors.leg_losses(factors.filtered_shocks).T
            base, columns = losses[:, : len(after.legs)].sum(axis=1), losses[:, len(after.legs) :]
            starts = (np.zeros(len(symbols)), *corners[:3])
            corners += [_climb(base, columns, sells, buys, start) for start in starts]
    distinct = dict.fromkeys(tuple(corner.tolist()) for corner in corners if corner.any())
    return [{}, *(dict(zip(symbols, corner, strict=True)) for corner in distinct)]


def _climb(base: Floats, columns: Floats, sells: Floats, buys: Floats, corner: Floats) -> Floats:
    """Move to the corner that loses most in the scenarios that are worst so far, and repeat."""
    count = max(int(len(base) * _WORST_SHARE), 1)
    for _ in range(_CLIMBS):
        worst = np.argpartition(base + columns @ corner, -count)[-count:]
        corner = np.where(columns[worst].sum(axis=0) > 0, buys, sells)
    return corner
