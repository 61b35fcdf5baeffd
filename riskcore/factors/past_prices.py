"""One batch of a history, as narrow columns. A firm's has tens of millions of rows."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from riskcore.arrays import Flags, Floats, Ints
from riskcore.feed.ticks import Ticks
from riskcore.markets.schedule import Schedule
from riskcore.records import Records
from riskcore.times import DAY

_PAST = np.dtype(
    [
        ("instrument", "i4"),
        ("day", "i4"),
        ("time", "i8"),
        ("span", "i8"),
        ("price", "f8"),
        ("outside", "?"),
    ]
)
_SLICE = 65_536  # rows
_SHARES = 16  # of the rows, where they are wanted by instrument

Places = Ints | slice


class PastPrices:
    """The ticks of trading hours, oldest first. `numbers` has each symbol's, or -1 to leave it out.

    Times and prices are the ticks' own arrays until one has to change. Whatever reads all the rows
    should take them by `slices`, since any column of eight bytes is a third of their size.
    """

    def __init__(self, ticks: Ticks, numbers: Ints, schedule: Schedule) -> None:
        self.span = ticks.span
        self.times: Ints = np.asarray(ticks.times, np.int64)
        self.prices: Floats = np.asarray(ticks.prices, np.float64)
        self._owns_prices = False
        self.extremes = ticks.extremes
        narrow = np.min_scalar_type(int(numbers.max(initial=0)))
        self.instruments: NDArray[np.integer] = numbers.astype(narrow)[ticks.codes]
        self.days: NDArray[np.int32] = np.zeros(len(ticks), np.int32)
        self._dated = np.zeros(len(ticks), np.bool_)  # a day's close, among shorter spans
        if (numbers < 0).any():
            self.keep((numbers >= 0)[ticks.codes])
        if (self.times[1:] < self.times[:-1]).any():
            self._select(self.times.argsort(kind="stable"))
        self._place(schedule)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, at: Places) -> Records:
        """A copy of some rows, as records."""
        rows = np.zeros(len(times := self.times[at]), _PAST)
        rows["instrument"], rows["day"], rows["time"] = self.instruments[at], self.days[at], times
        rows["span"], rows["price"] = self.spans(at), self.prices[at]
        return rows

    def spans(self, at: Places) -> Ints:
        return np.where(self._dated[at], DAY, self.span)

    def daily(self, at: Places) -> Flags:
        """Which of these rows are closes of a day or more."""
        return self._dated[at] | (self.span >= DAY)

    def slices(self) -> Iterator[slice]:
        return (slice(start, start + _SLICE) for start in range(0, len(self), _SLICE))

    def counts(self, count: int) -> Ints:
        """How many rows each of that many instruments has."""
        counts = np.zeros(count, np.int64)
        for at in self.slices():
            counts += np.bincount(self.instruments[at], None, count)
        return counts

    def by_instrument(self, wanted: Flags) -> Iterator[tuple[int, Ints]]:
        """Each wanted instrument that has rows, in order, and their places, oldest first."""
        for some in shares(self.counts(len(wanted)) * wanted) if wanted.any() else ():
            places = np.flatnonzero(some[self.instruments])
            places = places[self.instruments[places].argsort(kind="stable")]
            owners = self.instruments[places]
            for mine in np.split(places, np.flatnonzero(owners[1:] != owners[:-1]) + 1):
                yield int(self.instruments[mine[0]]), mine

    def scale(self, at: Ints, factor: float) -> None:
        if not self._owns_prices:
            self.prices, self._owns_prices = self.prices.copy(), True
        self.prices[at] *= factor

    def keep(self, kept: Flags) -> None:
        if not kept.all():
            self._select(kept)

    def _select(self, rows: Flags | Ints) -> None:
        # One column at a time, so that each old one is freed before the next is copied.
        self.times = self.times[rows]
        self.prices, self._owns_prices = self.prices[rows], True
        self.instruments = self.instruments[rows]
        self.days = self.days[rows]
        self._dated = self._dated[rows]
        self.extremes = None if self.extremes is None else self.extremes[rows]

    def _place(self, schedule: Schedule) -> None:
        inside = np.ones(len(self), np.bool_)
        for at in self.slices():
            schedule.place(rows := self[at])
            self.days[at], inside[at] = rows["day"], ~rows["outside"]
            if (dated := rows["span"] != self.span).any():  # pages never written take no memory
                self._dated[at] = dated
        self.keep(inside)


def shares(counts: Ints) -> Iterator[Flags]:
    """The instruments that have rows, in a few consecutive groups of about as many rows each.

    Each group costs a pass over the history, so their number does not grow with it.
    """
    groups = (np.cumsum(counts) - counts) // max(int(counts.sum()) // _SHARES, 4 * _SLICE)
    for first, stop in pairwise([0, *(np.flatnonzero(np.diff(groups)) + 1), len(counts)]):
        some = np.zeros(len(counts), np.bool_)
        some[first:stop] = counts[first:stop] > 0
        if some.any():
            yield some
