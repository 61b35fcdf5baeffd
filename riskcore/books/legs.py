"""Positions as records, and their value at given prices."""

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.books.black_scholes import EuropeanOption
from riskcore.records import Records
from riskcore.times import DAY

# One position. A book's legs are sorted by symbol, which fixes the order of every sum.
LEG = np.dtype(
    [
        ("quantity", "f8"),
        ("instrument", "i8"),  # whose price moves it: an option's is its underlying
        ("multiplier", "f8"),
        ("constant_value", "?"),  # the quantity is money, rebalanced at no cost
        ("additive", "?"),  # its shocks are price differences, not returns
        ("fx", "i8"),  # the instrument that converts it to the book's currency; else `instrument`
        ("fx_power", "i8"),  # 1 multiplies by that price, -1 divides, and 0 is no conversion
        ("right", "f8"),  # 1 for a call, -1 for a put, and 0 if it is no option
        ("strike", "f8"),
        ("expiry", "i8"),
        ("volatility", "f8"),
        ("rate", "f8"),
        ("dividend_yield", "f8"),
        ("assumed", "f8"),  # the size of a position that was set aside for want of a price
    ]
)

_YEAR = 365 * DAY


def options_of(legs: Records, time: int | Ints) -> EuropeanOption:
    years = (legs["expiry"] - np.asarray(time, np.float64)) / _YEAR
    terms = (legs[name] for name in ("volatility", "rate", "dividend_yield"))
    return EuropeanOption(legs["right"], legs["strike"], years, *terms)


def conversions(legs: Records, fx_prices: Floats) -> Floats:
    """The book's currency for one point of each leg's price. The last axis runs over the legs."""
    power = legs["fx_power"]
    rates = np.where(power == 0, 1.0, np.where(power > 0, fx_prices, 1 / fx_prices))
    converted: Floats = legs["multiplier"] * rates
    return converted


def unit_values(legs: Records, spots: Floats, fx_prices: Floats, time: int | Ints) -> Floats:
    """What one unit of each leg is worth in the book's currency, at one time or each at its own."""
    options = legs["right"] != 0
    if options.any():
        spots, time = spots.copy(), time[options] if isinstance(time, np.ndarray) else time
        spots[..., options] = options_of(legs[options], time).value(spots[..., options])
    return spots * conversions(legs, fx_prices)
