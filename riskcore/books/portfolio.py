"""The positions of many books, laid out for arithmetic on all of them at once."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.legs import (
    LEG,
    blank_legs,
    conversions,
    factors_of,
    is_linear,
    leg_greeks,
    leg_prices,
    leg_sizes,
    with_implied,
)
from riskcore.kernel import kernel
from riskcore.products.base.product import Greeks
from riskcore.records import Records

# A position below this share of its book's largest has no say in which bars the book has.
MATERIAL = 0.01


class Portfolio:
    """Book `b` holds `legs[offsets[b] : offsets[b + 1]]`.

    A `basis` is what gains are measured from: [leg, 2], with the value of a unit and of a point.
    """

    def __init__(self, books: Sequence[Records]) -> None:
        self._books = list(books)
        self._alone: dict[int, Portfolio] = {}
        # Joining the bytes is many times faster than concatenating records.
        self.legs: Records = np.frombuffer(b"".join(legs.tobytes() for legs in books), LEG)
        self.sizes: Ints = np.array([len(legs) for legs in books], np.int64)
        self.offsets: Ints = np.concatenate([[0], np.cumsum(self.sizes)])
        self.owners: Ints = np.repeat(np.arange(len(books)), self.sizes)
        self.instruments: Ints = self.legs["instrument"].copy()
        self.quantities: Floats = self.legs["quantity"].copy()
        self._multipliers: Floats = self.legs["multiplier"].copy()
        self._constant: Flags = self.legs["constant_value"].copy()
        self.additive: Flags = self.legs["additive"].copy()
        self.assumed: Floats = self.legs["assumed"].copy()
        self.priced: Flags = self.legs["kind"] != 0  # the legs whose price is not their factor's
        curved = ~is_linear(self.legs)
        self._all_linear = not curved.any()
        # The books whose loss is linear in their factors' returns, and those with a priced leg.
        self.linear: Flags = np.ones(len(books), np.bool_)
        self.has_priced: Flags = ~self.linear
        if not self._all_linear:
            self.linear, self.has_priced = self.total(curved) == 0, self.total(self.priced) > 0

    def __len__(self) -> int:
        return len(self._books)

    def __getitem__(self, book: int) -> Records:
        return self._books[book]

    def replacing(self, books: Mapping[int, Records]) -> "Portfolio":
        return Portfolio([books.get(book, legs) for book, legs in enumerate(self._books)])

    def alone(self, book: int) -> "Portfolio":
        """One book as a portfolio of its own, which is kept."""
        if book not in self._alone:
            self._alone[book] = Portfolio([self._books[book]])
        return self._alone[book]

    def part(self, book: int) -> slice:
        return slice(self.offsets[book], self.offsets[book + 1])

    def moved_by(self, book: int) -> Ints:
        """Every instrument whose price the book needs, perhaps more than once."""
        part = self.part(book)
        if self.linear[book]:
            return self.instruments[part]
        legs, factors = self._further
        further = slice(*legs.searchsorted([part.start, part.stop]))
        return np.concatenate([self.instruments[part], factors[further]])

    def total(self, amounts: Floats | Flags) -> Floats:
        """Each book's sum of an amount given for each leg."""
        return np.bincount(self.owners, amounts, len(self)).astype(np.float64, copy=False)

    def over_factors(self, amounts: Floats) -> Floats:
        """Each leg's sum of an amount given for each instrument."""
        own: Floats = amounts[self.instruments]
        if self._all_linear:
            return own
        legs, factors = self._further
        return own + np.bincount(legs, amounts[factors], len(own))

    def largest(self, amounts: Floats) -> Floats:
        """Each book's highest of an amount given for each leg, or 0 if that is higher."""
        if len(self) == 1:
            return np.array([np.fmax.reduce(amounts, initial=0.0)])
        largest = np.zeros(len(self))
        np.fmax.at(largest, self.owners, amounts)
        return largest

    def legs_on(self, flags: Flags) -> Flags:
        """Which legs are moved by an instrument that is flagged."""
        flagged = flags[self.instruments]
        if not self._all_linear:
            legs, factors = self._further
            flagged[legs[flags[factors]]] = True
        return flagged

    def legs_implied_by(self, flags: Flags) -> Flags:
        """Which legs have their first implied term in an instrument that is flagged."""
        if self._all_linear:
            return np.zeros(len(self.legs), np.bool_)
        sources = self.legs["sources"][:, 0]
        flagged: Flags = flags[sources] & (sources >= 0)
        return flagged

    def any(self, flags: Flags) -> Flags:
        """Which books have a leg on a flagged instrument."""
        return self.total(self.legs_on(flags)) > 0

    def any_material(self, flags: Flags, prices: Floats) -> Flags:
        """The same, but for legs that are too small to matter."""
        flagged = self.legs_on(flags)
        if flagged.any() and not flagged.all():
            flagged &= self.material(prices)
        return self.total(flagged) > 0

    def notionals(self, prices: Floats) -> Floats:
        """Each leg's size: its absolute value, and for an option that of all its underlying."""
        levels = prices[self.instruments]
        sizes = np.abs(levels) if self._all_linear else leg_sizes(self.legs, levels)
        sizes = np.where(self.additive, np.maximum(sizes, 1.0), sizes)  # which may be near zero
        units = np.where(self._constant, 1.0, sizes * self.points(prices))
        notionals: Floats = np.abs(self.quantities) * units * self._exposed
        return notionals

    def points(self, prices: Floats) -> Floats:
        """The book's currency for one point of each leg's price."""
        if self._all_linear:
            return self._multipliers
        return conversions(self.legs, prices[:, None])[:, 0]

    def material(self, prices: Floats, notionals: Floats | None = None) -> Flags:
        """`notionals` are those at these prices, if the caller has them."""
        if self.sizes.max(initial=0) <= 1:
            return np.ones(len(self.legs), np.bool_)
        notionals = self.notionals(prices) if notionals is None else notionals
        return self.additive | ~(notionals < MATERIAL * self.largest(notionals)[self.owners])

    def holds_priced(self, prices: Floats, share: float) -> Flags:
        """Which books have at least this share of their size in priced legs."""
        if not self.has_priced.any():
            return self.has_priced
        notionals = self.notionals(prices)
        slight = self.total(notionals * self.priced) < share * self.total(notionals)
        return self.has_priced & ~slight

    def setting_aside(self, missing: Flags, prices: Floats, most: float) -> "Portfolio":
        """With no weight on the instruments that are `missing`, in books that have little on them.

        Little is `most` of the book's size. A price or a rate that is not among `prices` is taken
        to be the book's highest price. Such a leg keeps its place, with its size as `assumed`.
        """
        if not (aside := self.legs_on(missing)).any():
            return self
        unknown, legs = np.isnan(prices), self.legs.copy()
        highest = np.maximum(self.largest(np.abs(prices[self.instruments])), 1.0)[self.owners]
        level = np.where(unknown[self.instruments], np.maximum(highest, legs["usual_level"]), 1.0)
        rates = (unknown[legs["rates"]] & (legs["rates"] != self.instruments[:, None])) * (
            legs["powers"] != 0
        )
        guesses = leg_sizes(legs, level) * highest ** rates.sum(axis=1)
        notionals = self.notionals(np.where(unknown, 1.0, prices))
        notionals *= np.where(self._constant, 1.0, np.maximum(guesses, 1.0))
        little = self.total(notionals * aside) <= most * self.total(notionals)
        changed = {}
        for book in np.flatnonzero(little & (self.total(aside) > 0)).tolist():
            part = self.part(book)
            own, theirs = legs[part], aside[part]
            if not theirs.all():
                stand_in = own["instrument"][np.where(theirs, -1, notionals[part]).argmax()]
                weightless = blank_legs(int(theirs.sum()), instrument=stand_in)
                weightless["assumed"] = notionals[part][theirs]
                for name in ("quantity", "caveat", "expiry"):
                    weightless[name] = own[name][theirs]
                own[theirs] = weightless
                changed[book] = own
        return self.replacing(changed)

    def unit_values(self, prices: Floats, time: int | Ints) -> Floats:
        """The price of each leg in its book's currency, margined or not.

        `time` is one for all, or each instrument's own.
        """
        if self._all_linear:
            return prices[self.instruments] * self._multipliers
        time = time[self.instruments] if isinstance(time, np.ndarray) else time
        legs = with_implied(self.legs, prices)
        return leg_prices(legs, prices[:, None], time)[:, 0] * self.points(prices)

    def units(self, unit_values: Floats) -> Floats:
        return self.quantities / np.where(self._constant, np.abs(unit_values), 1.0)

    def units_at(self, prices: Floats, time: int) -> Floats:
        return (
            self.units(self.unit_values(prices, time)) if self._constant.any() else self.quantities
        )

    def values(self, prices: Floats, time: int | Ints) -> Floats:
        """Each leg's market value."""
        values = self._worth(prices, time)
        return np.where(self._margined, 0 * values + 0.0, values)

    def slopes(self, prices: Floats, time: int) -> Floats:
        """In a linear book, each leg's gain for a shock of one."""
        return np.where(
            self.additive, self.quantities * self._multipliers, self._worth(prices, time)
        )

    def exposures(self, prices: Floats, time: int) -> Floats:
        """The value of the holding that moves as each leg does: for an option, of its delta."""
        if not self.has_priced.any():
            return self._worth(prices, time) * self._exposed
        return self.greeks(prices, time).delta

    def greeks(self, prices: Floats, time: int) -> Greeks:
        """Each leg's, in its book's currency."""
        if not self.has_priced.any():
            return Greeks(self.exposures(prices, time), *np.zeros((3, len(self.legs))))
        money = self.units_at(prices, time) * self.points(prices)
        in_points = leg_greeks(with_implied(self.legs, prices), prices, time)
        return Greeks(*(money * each for each in in_points))

    def basis(self, prices: Floats, time: int | Ints) -> Floats:
        return np.column_stack([self.unit_values(prices, time), self.points(prices)])

    def carried(self, basis: Floats, prices: Floats) -> Floats:
        """A basis's unit values. A margined leg's is at today's rate, which only gains meet."""
        if self._all_linear or not self._margined.any():
            return basis[:, 0]
        then = np.where(self._margined, basis[:, 1], 1.0)
        return basis[:, 0] * np.where(self._margined, self.points(prices) / then, 1.0)

    def gains(self, basis: Floats, prices: Floats, time: int | Ints) -> Floats:
        """Each leg's."""
        now = self.unit_values(prices, time)
        return self.units(basis[:, 0]) * (now - self.carried(basis, prices))

    def profits(self, basis: Floats, prices: Floats, time: int) -> Floats:
        """Each book's."""
        if self._all_linear and not self._constant.any():
            legs = self.instruments, self.quantities, self._multipliers
            return _linear_profits(self.offsets, legs, np.ascontiguousarray(basis), prices.copy())
        return self.total(self.gains(basis, prices, time))

    def _worth(self, prices: Floats, time: int | Ints) -> Floats:
        return self.quantities * np.where(self._constant, 1.0, self.unit_values(prices, time))

    @cached_property
    def caveats(self) -> Ints:
        return self.legs["caveat"].astype(np.int64)

    @cached_property
    def _margined(self) -> Flags:
        margined: Flags = self.legs["margined"].copy()
        return margined

    @cached_property
    def _exposed(self) -> Flags:
        exposed: Flags = ~self.legs["unexposed"]
        return exposed

    @cached_property
    def _further(self) -> tuple[Ints, Ints]:
        """The factors after each leg's first: the leg of each, and its number."""
        factors = factors_of(self.legs)[:, 1:]
        return (factors >= 0).nonzero()[0], factors[factors >= 0]


@kernel
def _linear_profits(
    offsets: Ints, legs: tuple[Ints, Floats, Floats], basis: Floats, prices: Floats
) -> Floats:
    """In one pass, since every frame of ticks asks for those of all books."""
    instruments, quantities, multipliers = legs
    profits = np.zeros(len(offsets) - 1)
    for book in range(len(profits)):
        total = 0.0
        for leg in range(offsets[book], offsets[book + 1]):
            total += quantities[leg] * (prices[instruments[leg]] * multipliers[leg] - basis[leg, 0])
        profits[book] = total
    return profits
