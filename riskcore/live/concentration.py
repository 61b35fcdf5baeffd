"""A book's exposure to each symbol, with the options on it counted in."""

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.books.portfolio import Portfolio
from riskcore.live.view import LiveView
from riskcore.products.base.hidden import Role


def underlyings(view: LiveView, portfolio: Portfolio) -> Ints:
    """A number for each leg, which those on one symbol share. Cash goes by its currency."""
    cash = view.instruments.roles[portfolio.instruments] == Role.ONE
    rates = portfolio.legs["rates"].astype(np.int64) + 1
    return np.where(cash, -1 - rates[:, 0] - rates[:, 1] * len(view.prices), portfolio.instruments)


def by_underlying(view: LiveView, portfolio: Portfolio) -> tuple[Ints, Floats]:
    """For one book: the numbers in order, and the signed exposure to each."""
    keys, places = np.unique(underlyings(view, portfolio), return_inverse=True)
    exposures = portfolio.exposures(view.prices, view.time)
    return keys, np.bincount(places, exposures, len(keys)).astype(np.float64)


def largest_position(view: LiveView, portfolio: Portfolio) -> float:
    sizes = np.abs(by_underlying(view, portfolio)[1])
    return float(np.concatenate([sizes, portfolio.assumed]).max(initial=0.0))
