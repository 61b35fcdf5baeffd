"""The worst ways in which a book's reserved orders could fill.

Any part of any order may fill, so each symbol ends between all its sells and all its buys. Risk
is convex in the positions, or nearly, so its worst lies at a corner of that box. That is also why
a reserved hedge frees no headroom: the corner without it is one of those tried. A basket that
fills all or none is one side of the box, as a symbol is.
"""

from collections.abc import Mapping
from itertools import product

import numpy as np

from riskcore.arrays import Floats
from riskcore.books.ledger import net
from riskcore.books.portfolio import Portfolio
from riskcore.limits.cases import Trades, Wanted
from riskcore.limits.lean import LeanBook
from riskcore.live.linear_book import Reading
from riskcore.live.view import LiveView
from riskcore.records import Records
from riskcore.valuation.adaptive_market import by_filter
from riskcore.volatility.book_filter import most_volatile

Basket = tuple[tuple[str, float], ...]  # symbols and quantities that fill together
Side = str | Basket
Reach = Mapping[Side, tuple[float, float]]  # how many of each may be sold (0 or less), and bought

_ALL_CORNERS_UP_TO = 3  # sides
_CLIMBS = 4
_WORST_SHARE = 0.05


def legs_of(side: Side) -> Basket:
    return ((side, 1.0),) if isinstance(side, str) else side


def added(*parts: Mapping[Side, float] | Trades) -> dict[str, float]:
    """The quantity of each symbol in some corners and trades together."""
    quantities: dict[str, float] = {}
    several: dict[str, list[float]] = {}
    for part in parts:
        for side, count in part.items():
            for symbol, quantity in legs_of(side):
                if symbol in quantities:
                    several.setdefault(symbol, [quantities[symbol]]).append(count * quantity)
                else:
                    quantities[symbol] = count * quantity
    return quantities | {symbol: net(each) for symbol, each in several.items()}


def worst_corners(
    view: LiveView,
    book: str,
    trades: Trades,
    reach: Reach,
    wanted: Wanted,
    lean: LeanBook | None = None,
) -> list[dict[Side, float]]:
    """Corners of the box, other than that where nothing fills."""
    sides = sorted(reach, key=legs_of)
    if not sides:
        return []
    sells: Floats = np.array([reach[side][0] for side in sides])
    buys: Floats = np.array([reach[side][1] for side in sides])
    if len(sides) <= _ALL_CORNERS_UP_TO:
        corners = [np.array(each) for each in product(*zip(sells, buys, strict=True))]
    else:
        corners = _search(view, book, trades, sides, (sells, buys), wanted, lean)
    distinct = dict.fromkeys(tuple(corner.tolist()) for corner in corners if corner.any())
    return [dict(zip(sides, corner, strict=True)) for corner in distinct]


def _search(
    view: LiveView,
    book: str,
    trades: Trades,
    sides: list[Side],
    box: tuple[Floats, Floats],
    wanted: Wanted,
    lean: LeanBook | None,
) -> list[Floats]:
    holdings, (sells, buys) = view.holdings, box
    symbols, quantities = zip(*(leg for side in sides for leg in legs_of(side)), strict=True)
    starts = np.cumsum([0, *(len(legs_of(side)) for side in sides[:-1])])
    owners, sizes = starts.searchsorted(np.arange(len(symbols)), "right") - 1, np.array(quantities)
    own, distinct = holdings[book], list(dict.fromkeys(symbols))
    units = holdings.contracts.legs(holdings.books[book], dict.fromkeys(distinct, 1.0))
    places = np.array(list(map({s: at for at, s in enumerate(distinct)}.__getitem__, symbols)))
    exposures = np.nan_to_num(Portfolio([units]).exposures(view.prices, view.time))[places]
    held = np.array(
        [net((own.quantity(s), trades[s])) if s in trades else own.quantity(s) for s in symbols]
    )

    def gross(counts: Floats) -> Floats:
        totals: Floats = np.add.reduceat(
            np.abs((held + counts[owners] * sizes) * exposures), starts
        )
        return totals

    longer = np.add.reduceat(exposures * sizes, starts) > 0  # not so a put
    corners = [
        np.where(longer, buys, sells),
        np.where(longer, sells, buys),
        np.where(gross(buys) > gross(sells), buys, sells),
    ]
    for reading in [(at, kind) for at, methods in wanted.items() for kind in by_filter(methods)]:
        losses = lean and lean.losses(reading, trades, distinct)
        losses = losses or _losses(view, reading, holdings.with_trades(book, trades).legs, units)
        if losses is None:
            continue
        rows = losses[1][places] * sizes[:, None]
        columns = (np.add.reduceat(rows, starts) if len(rows) > len(sides) else rows).T
        origins = (np.zeros(len(sides)), *corners[:3])
        climbed = [_climb(losses[0], columns, sells, buys, origin) for origin in origins]
        corners += climbed
        if reading[1]:
            # The book filter follows the last losses, of either sign: no slope leads to its peaks.
            climbed += [np.where(sign * columns[-1] > 0, buys, sells) for sign in (1, -1)]
            by_side, distinct_corners = np.ascontiguousarray(columns.T), np.unique(climbed, axis=0)
            corners += [most_volatile(losses[0], by_side, sells, buys, x) for x in distinct_corners]
    return corners


def _losses(
    view: LiveView, reading: Reading, legs: Records, units: Records
) -> tuple[Floats, Floats] | None:
    """The filtered scenarios of a book, and of each of the `units`, if they have any."""
    both, market = view.portfolio_of([Portfolio([legs, units]).legs]), view.market(*reading)
    if both.any(market.unusable)[0] or market.riskless(both)[0]:
        return None
    losses = market.factors(both, 0).leg_losses("filtered")
    return losses[: len(legs)].sum(axis=0), losses[len(legs) :]


def _climb(base: Floats, columns: Floats, sells: Floats, buys: Floats, corner: Floats) -> Floats:
    """Move to the corner that loses most in the scenarios that are worst so far, and repeat."""
    count = max(int(len(base) * _WORST_SHARE), 1)
    for _ in range(_CLIMBS):
        worst = np.argpartition(base + columns @ corner, -count)[-count:]
        corner, last = np.where(columns[worst].sum(axis=0) > 0, buys, sells), corner
        if (corner == last).all():
            break
    return corner
