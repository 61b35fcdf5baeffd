"""The limits that go by one trade or one symbol, and so need no scenarios."""

import math
from typing import NamedTuple

import numpy as np

from riskcore.books.limit_settings import LimitSettings
from riskcore.books.portfolio import Portfolio
from riskcore.limits.proposal import Proposal
from riskcore.limits.worst_case import legs_of
from riskcore.live.concentration import by_underlying, underlyings
from riskcore.live.view import LiveView

_ROUNDING = 1e-9


class Figure(NamedTuple):
    before: float
    after: float
    after_reserved: float
    excess: float  # the most by which something ends above both the limit and what it was
    lowers: bool = False  # something that is over the limit


def order_value(view: LiveView, book: str, proposal: Proposal, limit: LimitSettings) -> Figure:
    """Each trade counts by itself, or a slip could hide behind its opposite."""
    tickets = proposal.each_ticket
    exposures = _units(view, book, [each.symbol for each in tickets]).exposures(
        view.prices, view.time
    )
    largest = float(np.abs(exposures * [each.quantity for each in tickets]).max(initial=0.0))
    return Figure(0.0, largest, largest, largest - limit.max * (1 + _ROUNDING))


def price_band(view: LiveView, book: str, proposal: Proposal, limit: LimitSettings) -> Figure:
    """Beside a price that is old, any other proves nothing."""
    tickets = [each for each in proposal.each_ticket if each.price is not None]
    units = _units(view, book, [each.symbol for each in tickets])
    live = units.unit_values(view.prices, view.time) / units.points(view.prices)
    # An inverse contract is valued in coins, and quoted as its factor is.
    quoted = (units.legs["sources"][:, 0] < 0) & units.legs["margined"]
    live = np.where(quoted, view.prices[units.instruments], live)
    live[units.legs_on(view.quality.stale | view.quality.unticked)] = np.nan
    away = np.abs(np.array([each.price for each in tickets], float) - live)
    furthest = float((away / np.maximum(np.abs(live), 1e-15)).max(initial=0.0))
    return Figure(0.0, furthest, furthest, furthest - limit.max * (1 + _ROUNDING))


def position(view: LiveView, book: str, proposal: Proposal, limit: LimitSettings) -> Figure:
    """Each symbol is judged by itself, between all its reserved sells and all its reserved buys."""
    held = view.once((position, book), lambda: view.portfolio([book]))
    keys, exposures = view.once((by_underlying, book), lambda: by_underlying(view, held))
    apart = proposal.legs_apart and not proposal.closes_book
    reserved = [(legs_of(side), counts) for side, counts in proposal.reserved.get(book, {}).items()]
    own = [(leg,) for leg in proposal.trades.items()] if apart else [tuple(proposal.trades.items())]
    orders = [*reserved, *((legs, (0.0, 1.0)) for legs in own)]
    symbols = [symbol for legs, _ in orders for symbol, _ in legs]
    units = _units(view, book, symbols)
    everything = np.union1d(keys, groups := underlyings(view, units))
    now, places = np.zeros(len(everything)), everything.searchsorted(groups)
    now[everything.searchsorted(keys)] = exposures
    # [reserved or proposed, lowest or highest, symbol]
    reach, traded, start = np.zeros((2, 2, len(now))), np.zeros(len(now)), 0
    sizes = units.exposures(view.prices, view.time)
    for number, (legs, counts) in enumerate(orders):
        mine, start = slice(start, start + len(legs)), start + len(legs)
        touched, within = np.unique(places[mine], return_inverse=True)
        moves = np.bincount(within, sizes[mine] * [quantity for _, quantity in legs])
        ends, proposed = np.outer(counts, moves), number >= len(reserved)
        reach[int(proposed)][:, touched] += ends.min(axis=0), ends.max(axis=0)
        traded[touched] += moves * proposed
    starts = now + np.vstack([np.zeros(len(now)), reach[0]])
    ends = np.abs(starts[:, None] + (reach[1] if apart else traded[None])).max(axis=1)
    excess = ends - np.maximum(limit.max, np.abs(starts)) * (1 + _ROUNDING)
    lowered = (np.abs(now) > limit.max) & (np.abs(now + traded) < np.abs(now) * (1 - _ROUNDING))
    unsized = float(held.assumed.max(initial=0.0))
    before, after, worst = (
        float(np.abs(x).max(initial=unsized)) for x in (now, now + traded, ends)
    )
    return Figure(before, after, worst, float(excess.max(initial=-math.inf)), bool(lowered.any()))


def _units(view: LiveView, book: str, symbols: list[str]) -> Portfolio:
    settings = view.holdings.books[book]
    legs = view.holdings.contracts.unit_legs(symbols, settings.currency)
    legs["constant_value"] = settings.constant_value
    return Portfolio([legs])


ORDER_LIMITS = {"order_value": order_value, "price_band": price_band, "position": position}
