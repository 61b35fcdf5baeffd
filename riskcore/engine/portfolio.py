"""The positions of many books, laid out for arithmetic on all of them at once."""

from collections.abc import Mapping, Sequence

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.engine.records import Records

# One position. A book's legs are sorted by symbol, which fixes the order of every sum.
LEG = np.dtype(
    [
        ("instrument", "i8"),
        ("quantity", "f8"),
        ("constant_value", "?"),  # the quantity is money, rebalanced at no cost
    ]
)


class Portfolio:
    """Book `b` holds `legs[offsets[b] : offsets[b + 1]]`."""

    def __init__(self, books: Sequence[Records]) -> None:
        self._books = list(books)
        self.legs: Records = np.concatenate([np.zeros(0, LEG), *books], dtype=LEG)
        self.sizes: Ints = np.array([len(legs) for legs in books], np.int64)
        self.offsets: Ints = np.concatenate([[0], np.cumsum(self.sizes)])
        self.owners: Ints = np.repeat(np.arange(len(books)), self.sizes)
        self.instruments: Ints = self.legs["instrument"].copy()

    def __len__(self) -> int:
        return len(self._books)

    def __getitem__(self, book: int) -> Records:
        return self._books[book]

    def replacing(self, books: Mapping[int, Records]) -> "Portfolio":
        return Portfolio([books.get(book, legs) for book, legs in enumerate(self._books)])

    def part(self, book: int) -> slice:
        return slice(self.offsets[book], self.offsets[book + 1])

    def total(self, amounts: Floats | Flags) -> Floats:
        """Each book's sum of an amount given for each leg."""
        return np.bincount(self.owners, amounts, len(self)).astype(np.float64, copy=False)

    def any(self, flags: Flags) -> Flags:
        """Which books hold an instrument that is flagged."""
        return self.total(flags[self.instruments]) > 0

    def unit_values(self, prices: Floats) -> Floats:
        """What one unit of each leg is worth."""
        return prices[self.instruments]

    def exposures(self, prices: Floats) -> Floats:
        scale = np.where(self.legs["constant_value"], 1.0, self.unit_values(prices))
        exposures: Floats = self.legs["quantity"] * scale
        return exposures

    def profits(self, opening: Floats, prices: Floats) -> Floats:
        """Each book's gain since its legs had the unit values `opening`."""
        units = self.legs["quantity"] / np.where(self.legs["constant_value"], opening, 1.0)
        return self.total(units * (self.unit_values(prices) - opening))
