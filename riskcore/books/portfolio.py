"""The positions of many books, laid out for arithmetic on all of them at once."""

from collections.abc import Mapping, Sequence

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.legs import LEG, conversions, options_of, unit_values
from riskcore.records import Records

# A position below this share of its book's largest has no say in which bars the book has.
_MATERIAL = 0.01


class Portfolio:
    """Book `b` holds `legs[offsets[b] : offsets[b + 1]]`."""

    def __init__(self, books: Sequence[Records]) -> None:
        self._books = list(books)
        # Joining the bytes is many times faster than concatenating records.
        self.legs: Records = np.frombuffer(b"".join(legs.tobytes() for legs in books), LEG)
        self.sizes: Ints = np.array([len(legs) for legs in books], np.int64)
        self.offsets: Ints = np.concatenate([[0], np.cumsum(self.sizes)])
        self.owners: Ints = np.repeat(np.arange(len(books)), self.sizes)
        self.instruments: Ints = self.legs["instrument"].copy()
        self.quantities: Floats = self.legs["quantity"].copy()
        self._multipliers: Floats = self.legs["multiplier"].copy()
        self._constant: Flags = self.legs["constant_value"].copy()
        self._additive: Flags = self.legs["additive"].copy()
        self.assumed: Floats = self.legs["assumed"].copy()
        self._options: Flags = self.legs["right"] != 0
        self._converted: Flags = self.legs["fx_power"] != 0
        self.has_options: Flags = self.total(self._options) > 0
        # A book's loss is linear in its instruments' returns unless it has options or FX.
        self.linear: Flags = ~self.has_options & (self.total(self._converted) == 0)
        self._all_linear = bool(self.linear.all())

    def __len__(self) -> int:
        return len(self._books)

    def __getitem__(self, book: int) -> Records:
        return self._books[book]

    def replacing(self, books: Mapping[int, Records]) -> "Portfolio":
        return Portfolio([books.get(book, legs) for book, legs in enumerate(self._books)])

    def part(self, book: int) -> slice:
        return slice(self.offsets[book], self.offsets[book + 1])

    def moved_by(self, book: int) -> Ints:
        """Every instrument whose price the book needs, perhaps more than once."""
        part = self.part(book)
        if self.linear[book]:
            return self.instruments[part]
        return np.concatenate(
            [self.instruments[part], self.legs["fx"][part][self._converted[part]]]
        )

    def total(self, amounts: Floats | Flags) -> Floats:
        """Each book's sum of an amount given for each leg."""
        return np.bincount(self.owners, amounts, len(self)).astype(np.float64, copy=False)

    def total_over_instruments(self, amounts: Floats) -> Floats:
        """Each book's sum of an amount given for each instrument, exchange rates included."""
        own = amounts[self.instruments]
        return self.total(
            own if self._all_linear else own + amounts[self.legs["fx"]] * self._converted
        )

    def largest(self, amounts: Floats) -> Floats:
        """Each book's highest of an amount given for each leg, or 0 if that is higher."""
        largest = np.zeros(len(self))
        np.fmax.at(largest, self.owners, amounts)
        return largest

    def legs_on(self, flags: Flags) -> Flags:
        """Which legs are moved by an instrument that is flagged."""
        flagged = flags[self.instruments]
        if not self._all_linear:
            flagged |= flags[self.legs["fx"]] & self._converted
        return flagged

    def any(self, flags: Flags) -> Flags:
        """Which books are."""
        return self.total(self.legs_on(flags)) > 0

    def any_material(self, flags: Flags, prices: Floats) -> Flags:
        """The same, but for legs that are too small to matter."""
        flagged = self.legs_on(flags)
        if flagged.any() and not flagged.all():
            flagged &= self.material(prices)
        return self.total(flagged) > 0

    def notionals(self, prices: Floats) -> Floats:
        """Each leg's size: its absolute value, and for an option that of all its underlying."""
        spots = np.abs(prices[self.instruments])
        spots = np.where(self._additive, np.maximum(spots, 1.0), spots)  # which may be near zero
        units = np.where(self._constant, 1.0, spots * self.points(prices))
        notionals: Floats = np.abs(self.quantities) * units
        return notionals

    def points(self, prices: Floats) -> Floats:
        """The book's currency for one point of each leg's price."""
        if self._all_linear:
            return self._multipliers
        return conversions(self.legs, prices[self.legs["fx"]])

    def material(self, prices: Floats) -> Flags:
        if self.sizes.max(initial=0) <= 1:
            return np.ones(len(self.legs), np.bool_)
        notionals = self.notionals(prices)
        return self._additive | ~(notionals < _MATERIAL * self.largest(notionals)[self.owners])

    def holds_options(self, prices: Floats, share: float) -> Flags:
        """Which books have at least this share of their size in options."""
        if not self.has_options.any():
            return self.has_options
        notionals = self.notionals(prices)
        slight = self.total(notionals * self._options) < share * self.total(notionals)
        return self.has_options & ~slight

    def setting_aside(self, missing: Flags, prices: Floats, most: float) -> "Portfolio":
        """With no weight on the instruments that are `missing`, in books that have little on them.

        Little is `most` of the book's size. A price or a rate that is not among `prices` is taken
        to be the book's highest price. Such a leg keeps its place, with its size as `assumed`. An
        option cannot be guessed.
        """
        aside = self.legs_on(missing) & ~self._options
        if not aside.any():
            return self
        unknown, legs = np.isnan(prices), self.legs.copy()
        guesses = unknown[self.instruments] * 1 + (unknown[legs["fx"]] & self._converted)
        highest = np.maximum(self.largest(np.abs(prices[self.instruments])), 1.0)[self.owners]
        notionals = self.notionals(np.where(unknown, 1.0, prices))
        notionals *= np.where(self._constant, 1.0, highest**guesses)
        little = self.total(notionals * aside) <= most * self.total(notionals)
        changed = {}
        for book in np.flatnonzero(little & (self.total(aside) > 0)).tolist():
            part = self.part(book)
            own, theirs = legs[part], aside[part]
            if not theirs.all():
                stand_in = own["instrument"][np.where(theirs, -1, notionals[part]).argmax()]
                own["instrument"][theirs] = own["fx"][theirs] = stand_in
                own["assumed"][theirs] = notionals[part][theirs]
                for name in ("multiplier", "fx_power", "constant_value", "additive"):
                    own[name][theirs] = 0
                changed[book] = own
        return self.replacing(changed)

    def unit_values(self, prices: Floats, time: int | Ints) -> Floats:
        """What one unit of each leg is worth, in its book's currency.

        `time` is one for all, or each instrument's own.
        """
        if self._all_linear:
            return prices[self.instruments] * self._multipliers
        time = time[self.instruments] if isinstance(time, np.ndarray) else time
        return unit_values(self.legs, prices[self.instruments], prices[self.legs["fx"]], time)

    def units(self, unit_values: Floats) -> Floats:
        return self.quantities / np.where(self._constant, unit_values, 1.0)

    def values(self, prices: Floats, time: int) -> Floats:
        """Each leg's market value."""
        return self.quantities * np.where(self._constant, 1.0, self.unit_values(prices, time))

    def slopes(self, prices: Floats, time: int) -> Floats:
        """In a linear book, each leg's gain for a shock of one."""
        return np.where(
            self._additive, self.quantities * self._multipliers, self.values(prices, time)
        )

    def exposures(self, prices: Floats, time: int) -> Floats:
        """Each leg's value, but for an option that of its delta in the underlying."""
        exposures = self.values(prices, time)
        if self._options.any():
            legs = self.legs[self._options]
            spots, units = prices[legs["instrument"]], self.units(self.unit_values(prices, time))
            points = units[self._options] * conversions(legs, prices[legs["fx"]])
            exposures[self._options] = points * spots * options_of(legs, time).delta(spots)
        return exposures

    def profits(self, opening: Floats, prices: Floats, time: int) -> Floats:
        """Each book's gain since its legs had the unit values `opening`."""
        return self.total(self.units(opening) * (self.unit_values(prices, time) - opening))
