"""Positions as records, and their prices. `levels` is [factor, scenario] throughout."""

from collections.abc import Iterator
from typing import get_args

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.products import PRODUCTS
from riskcore.products.base.product import Caveat, Greeks, Product
from riskcore.records import Records, blank

_OTHERS = max(each.most_factors for each in PRODUCTS.values()) - 1
_RATES = 3  # an inverse contract's own price, and a cross
IMPLIED_TERMS = max(each.most_implied for each in PRODUCTS.values())
CAVEATS: tuple[Caveat, ...] = get_args(Caveat)

# One position. A book's legs are sorted by symbol, which fixes the order of every sum.
# A factor is an instrument's number, or -1 for none. `Contract` explains most of the rest.
LEG = np.dtype(
    [
        ("quantity", "f8"),
        ("instrument", "i8"),  # its first factor
        ("multiplier", "f8"),
        ("assumed", "f8"),  # the size of a position that was set aside for want of a price
        ("expiry", "i8"),  # or 0
        ("terms", "f8", (max(each.most_terms for each in PRODUCTS.values()),)),
        ("usual_level", "f4"),
        ("others", "i4", (_OTHERS,)),  # its further factors
        ("sources", "i4", (IMPLIED_TERMS,)),  # the factors that hold its implied terms
        ("rates", "i4", (_RATES,)),
        ("powers", "i1", (_RATES,)),
        ("kind", "i1"),  # its product's place in the table, from 1; 0 if its price is its factor's
        ("caveat", "i1"),  # likewise, in CAVEATS
        ("constant_value", "?"),  # the quantity is money, rebalanced at no cost
        ("additive", "?"),  # its shocks are price differences, not returns
        ("margined", "?"),
        ("unexposed", "?"),
    ]
)
NO_FACTORS = {"others": -1, "sources": -1, "rates": -1}


def blank_legs(count: int, **values: float) -> Records:
    return blank(count, LEG, **NO_FACTORS, **values)


def by_product(legs: Records) -> Iterator[tuple[Product, Ints]]:
    """The legs that a product prices, by their places."""
    kinds, products = legs["kind"], list(PRODUCTS.values())
    for kind in sorted(set(kinds.tobytes()) - {0}):
        yield products[kind - 1], np.flatnonzero(kinds == kind)


def is_linear(legs: Records) -> np.ndarray:
    """Whose value is a multiple of one factor's level."""
    linear: np.ndarray = (legs["kind"] == 0) & (legs["powers"][:, 0] == 0)
    return linear


def factors_of(legs: Records) -> Ints:
    """[leg, slot]: every factor that moves each."""
    return np.column_stack([legs["instrument"], legs["others"], legs["rates"]])


def with_factors(legs: Records, factors: Ints) -> Records:
    """The reverse. Slots that are empty stay so."""
    legs, factors = legs.copy(), np.where(factors_of(legs) < 0, -1, factors)
    legs["instrument"], legs["others"] = factors[:, 0], factors[:, 1 : 1 + _OTHERS]
    legs["rates"] = factors[:, 1 + _OTHERS :]
    return legs


def on_own_levels(legs: Records) -> Records:
    """With rows of their own, in the order of `factors_of`, so that each can have other levels."""
    slots = 1 + _OTHERS + _RATES
    return with_factors(legs, np.arange(len(legs) * slots).reshape(-1, slots))


def with_implied(legs: Records, prices: Floats) -> Records:
    """With the terms that their own prices imply, where they have any."""
    if not ((sources := legs["sources"]) >= 0).any():
        return legs
    legs, implied = legs.copy(), np.where(sources >= 0, prices[sources], np.nan)
    np.copyto(legs["terms"][:, :IMPLIED_TERMS], implied, where=~np.isnan(implied))
    return legs


def leg_prices(legs: Records, levels: Floats, time: int | Ints, quick: bool = False) -> Floats:
    """[leg, scenario], in points. `time` is one for all, or each leg's own.

    `quick` prices serve only to be compared with each other.
    """
    kinds = [(p.scenario_prices if quick else p.prices, rows) for p, rows in by_product(legs)]
    if len(kinds) == 1 and len(kinds[0][1]) == len(legs):
        return kinds[0][0](legs, levels, time)
    prices: Floats = levels[legs["instrument"]]
    for price, rows in kinds:
        prices[rows] = price(
            legs[rows], levels, time[rows] if isinstance(time, np.ndarray) else time
        )
    return prices


def conversions(legs: Records, levels: Floats) -> Floats:
    """The book's currency for one point. It has one column if no leg has an exchange rate."""
    points: Floats = legs["multiplier"][:, None]
    for rates, powers in zip(legs["rates"].T, legs["powers"].T[:, :, None], strict=True):
        if powers.any():
            level = np.maximum(levels[rates], 1e-100)
            points = points * np.where(powers == 0, 1.0, np.where(powers > 0, level, 1 / level))
    return points


def leg_sizes(legs: Records, level: Floats) -> Floats:
    """In points, from the level of each one's first factor."""
    sizes = np.abs(level)
    for product, rows in by_product(legs):
        sizes[rows] = product.sizes(legs[rows], level[rows])
    return sizes


def leg_greeks(legs: Records, prices: Floats, time: int) -> Greeks:
    greeks = np.zeros((4, len(legs)))
    greeks[0] = np.where(legs["unexposed"], 0.0, prices[legs["instrument"]])
    for product, rows in by_product(legs):
        greeks[:, rows] = product.greeks(legs[rows], prices[:, None], time)
    return Greeks(*greeks)


def contract_keys(legs: Records) -> Records:
    """Each leg as bytes, which are the same for legs that differ only in quantity."""
    legs = legs.copy()
    legs["quantity"] = 0.0
    return legs.view(f"V{legs.itemsize}")
