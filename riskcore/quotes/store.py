"""The symbols whose own prices imply terms, and where those terms are kept.

Each term is the price of a hidden instrument. So it has a live level, a close for each bar size and
a day's opening, as any price has, and a loss or a day's P&L needs to know nothing more of it.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.books.contracts import Contracts
from riskcore.books.legs import (
    IMPLIED_TERMS,
    blank_legs,
    by_product,
    factors_of,
    leg_prices,
    on_own_levels,
    with_implied,
)
from riskcore.books.stored_legs import restore_legs, store_legs
from riskcore.factors.instruments import Instruments
from riskcore.factors.marks import blank_marks, mark_at_fill
from riskcore.feed.frames import ROW
from riskcore.feed.pending import PendingSteps
from riskcore.records import Records, State, blank, restore, store
from riskcore.times import FOREVER, NEVER

_QUOTED = np.dtype(
    [
        ("seeded", "?"),
        ("levels", "f8", factors_of(blank_legs(1)).shape[1:]),  # of its factors, at its last quote
        ("early", "?", factors_of(blank_legs(1)).shape[1:]),  # from before their markets opened
        ("marked", "?"),  # by a price of its own
        ("current", "f8", (IMPLIED_TERMS,)),
        ("standing", "f8", (IMPLIED_TERMS,)),  # the terms before that quote
        ("offered", "f8"),  # the first term by that quote, used or not
        ("offered_before", "f8"),
        ("rejected", "?"),
        ("day", "i8"),  # of the last quote that was used
    ]
)


def _blank(count: int) -> Records:
    unknown = ("levels", "current", "standing", "offered", "offered_before")
    return blank(count, _QUOTED, day=NEVER, **dict.fromkeys(unknown, np.nan))


class QuoteStore:
    """A slot is a symbol's place in `legs`, `table` and `rows`, which has its last quote."""

    def __init__(
        self, instruments: Instruments, contracts: Contracts, pending: PendingSteps
    ) -> None:
        self._instruments, self._contracts, self._pending = instruments, contracts, pending
        self.slots: dict[str, int] = {}  # by each contract's main name
        self._outdated: dict[int, Records] = {}  # the legs that restored terms were implied on
        self.legs, self.table, self.rows = blank_legs(0), _blank(0), np.zeros(0, ROW)

    def slot_of(self, symbol: str) -> int:
        """-1 if it has none."""
        return self.slots.get(self._instruments.catalogue.main_name(symbol), -1)

    def follow(self, symbols: Iterable[str]) -> None:
        known = self._instruments.catalogue
        names = dict.fromkeys(map(known.main_name, symbols))
        if new := [s for s in names if s not in self.slots and known.sources(s)]:
            self._instruments.admit(
                [name for s in new for name in (*known.factors(s), *known.sources(s))], always=True
            )
            self.slots |= {symbol: slot for slot, symbol in enumerate(new, len(self.slots))}
            self.legs = np.concatenate([self.legs, self._contracts.unit_legs(new)])
            self.table = np.concatenate([self.table, _blank(len(new))])
            self.rows = np.concatenate([self.rows, np.zeros(len(new), ROW)])

    def imply(self, slots: Ints, levels: Floats, times: Ints, quotes: Floats) -> Floats:
        """[quote, term], from `levels` [quote, factor]. The first is NaN if no terms fit."""
        legs, terms = on_own_levels(self.legs[slots]), np.full((len(slots), IMPLIED_TERMS), np.nan)
        for product, at in by_product(legs):
            found = product.implied(legs[at], levels.reshape(-1, 1), times[at], quotes[at])
            terms[at, : found.shape[1]] = found
        return terms

    def seed(self, prices: Floats, day: int) -> None:
        """Start from the configured terms, as soon as the further factors have prices."""
        others, symbols = self.legs["others"], list(self.slots)
        waiting = (np.isnan(prices[others]) & (others >= 0)).any(axis=1) | (day == NEVER)
        slots = np.flatnonzero(~self.table["seeded"] & ~waiting)
        levels, nothing = prices[factors_of(self.legs[slots])], np.full(len(slots), np.nan)
        found = self.imply(slots, levels, 0 * slots, nothing)
        for slot, terms in zip(slots.tolist(), found, strict=True):
            if not self._instruments.catalogue.contract(symbols[slot], "").quoted:
                terms[0] = self.legs["terms"][slot, 0]
            current = self.table["current"][slot]
            self.write(slot, np.where(np.isnan(current), terms, np.nan), day, always=True)
        self.table["seeded"][slots] = True

    def write(self, slot: int, terms: Floats, day: int, always: bool = False) -> None:
        """Take the terms that are not NaN, from now on or as if they had `always` held."""
        marks = self._instruments.marks
        for at, source in enumerate(self.legs["sources"][slot].tolist()):
            if source < 0 or np.isnan(level := float(terms[at])):
                continue
            self.table["current"][slot, at], kept = level, marks[source].copy()
            self._instruments.set_level(source, level)
            if not always:
                marks[source] = kept
            mark_at_fill(marks[source], level, day)
            self._overwrite_pending(np.array([source]), np.array([level]))

    def forget(self, slot: int) -> None:
        instruments, sources = self._instruments, self.legs["sources"][slot]
        for source in sources[sources >= 0].tolist():
            instruments.set_level(source, np.nan)
            instruments.marks[source] = blank_marks(1)[0]
        self._pending.drop(sources)
        self.table[slot] = _blank(1)[0]

    def restate(self, time: int) -> None:
        """Take the factors' moves so far into the terms, so that each counts at its own time."""
        marks, legs = self._instruments.marks, self.legs[self.legs["expiry"] > time]
        levels = marks["close"][:, None].copy()
        for column in self._columns() if len(legs) else ():
            for product, at in by_product(legs):
                terms = product.restated(with_implied(legs[at], column), levels, time)
                sources = legs["sources"][at, : terms.shape[1]]
                known = ~np.isnan(terms + column[sources]).any(axis=1)
                column[sources[known]] = terms[known]

    def follow_split(self, names: Mapping[str, str]) -> None:
        """These symbols have new terms, under their new names. What they implied still holds."""
        self.follow([*names, *names.values()])
        self.legs = self._contracts.unit_legs(self.slots)
        moved = [(self.slot_of(s), self.slot_of(names[s])) for s in names if self.slot_of(s) >= 0]
        old, new = np.array(moved, np.int64).reshape(-1, 2).T
        self.table[new], instruments = self.table[old], self._instruments
        self.rows["count"][old] = 0
        before, after = (self.legs["sources"][slots] for slots in (old, new))
        for table in (instruments.marks, *(each.table for each in instruments.models.values())):
            table[after[after >= 0]] = table[before[after >= 0]]

    def state(self) -> State:
        return {
            "symbols": list(self.slots),
            "legs": store_legs(self.legs),
            "table": store(self.table),
            "rows": store(self.rows),
        }

    def restore(self, state: State) -> None:
        self.follow(state["symbols"])
        table, rows = restore(state["table"], _QUOTED), restore(state["rows"], ROW)
        legs = restore_legs(state["legs"])
        for at, symbol in enumerate(state["symbols"]):
            if (slot := self.slots.get(symbol)) is not None:
                self.table[slot], self.rows[slot] = table[at], rows[at]
                if legs[[at]].tobytes() != self.legs[[slot]].tobytes():
                    self._outdated[slot] = legs[[at]]

    def take_new_terms(self, live: Records, time: int) -> None:
        """Where the configuration has changed, what the market has marked keeps its prices."""
        for slot, old in self._outdated.items():
            new, self.rows["count"][slot] = self.legs[[slot]], 0
            same_start = old["terms"][0, 0] == new["terms"][0, 0]
            if self.table["marked"][slot]:
                self._keep_prices(slot, old, live, time)
            elif not (same_start and np.array_equal(factors_of(old), factors_of(new))):
                self.forget(slot)
        self._outdated = {}

    def _keep_prices(self, slot: int, old: Records, live: Records, time: int) -> None:
        slots, sources = np.array([slot]), self.legs["sources"][slot]
        columns = [live["price"], self._instruments.marks["previous"], *self._columns()]
        found = []
        for column in columns:
            # A factor that has no such level yet stands where it does now.
            levels = np.where(np.isnan(column), live["price"], column)
            price = leg_prices(with_implied(old, levels), levels[:, None], time)[:, 0]
            own = levels[factors_of(self.legs[slots])]
            found.append(self.imply(slots, own, np.array([time]), price)[0])
        if np.isnan(found[0][0]):
            self.forget(slot)
            return
        self._overwrite_pending(sources, found[0])
        for column, terms in zip(columns, found, strict=True):
            column[sources] = found[0] if np.isnan(terms[0]) else terms
        self.table["current"][slot], self.table["seeded"][slot] = found[0], False

    def _columns(self) -> list[Floats]:
        """Every place that holds a current or a closing level."""
        tables = [each.table for each in self._instruments.models.values()]
        marks = [self._instruments.marks[name] for name in ("price", "close")]
        return marks + [table[name] for table in tables for name in ("close", "latest")]

    def _overwrite_pending(self, sources: Ints, levels: Floats) -> None:
        for rows in self._pending.until(FOREVER):
            for source, level in zip(sources, levels, strict=True):
                for name in ("first", "last", "close"):
                    rows[name][rows["instrument"] == source] = level
