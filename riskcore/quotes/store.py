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
    on_own_levels,
    with_implied,
)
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
        self.slots: dict[str, int] = {}
        self.legs, self.table, self.rows = blank_legs(0), _blank(0), np.zeros(0, ROW)

    def follow(self, symbols: Iterable[str]) -> None:
        known = self._instruments.catalogue
        if new := [s for s in dict.fromkeys(symbols) if s not in self.slots and known.sources(s)]:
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
            for rows in self._pending.until(FOREVER):
                for name in ("first", "last", "close"):
                    rows[name][rows["instrument"] == source] = level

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
        tables = [each.table for each in self._instruments.models.values()]
        columns = [table[name] for table in tables for name in ("close", "latest")]
        levels = marks["close"][:, None].copy()
        for column in (marks["price"], marks["close"], *columns) if len(legs) else ():
            for product, at in by_product(legs):
                terms = product.restated(with_implied(legs[at], column), levels, time)
                sources = legs["sources"][at, : terms.shape[1]]
                known = ~np.isnan(terms + column[sources]).any(axis=1)
                column[sources[known]] = terms[known]

    def follow_split(self, names: Mapping[str, str]) -> None:
        """These symbols have new terms, under their new names. What they implied still holds."""
        self.follow([*names, *names.values()])
        self.legs = self._contracts.unit_legs(self.slots)
        moved = [(self.slots[s], self.slots[names[s]]) for s in names if s in self.slots]
        old, new = np.array(moved, np.int64).reshape(-1, 2).T
        self.table[new], instruments = self.table[old], self._instruments
        self.rows["count"][old] = 0
        before, after = (self.legs["sources"][slots] for slots in (old, new))
        for table in (instruments.marks, *(each.table for each in instruments.models.values())):
            table[after[after >= 0]] = table[before[after >= 0]]

    def state(self) -> State:
        return {
            "symbols": list(self.slots),
            "terms": [self._digest(slot) for slot in self.slots.values()],
            "table": store(self.table),
            "rows": store(self.rows),
        }

    def restore(self, state: State) -> None:
        """Where the configured terms have changed, the last quote is read again by the new ones."""
        self.follow(state["symbols"])
        table, rows = restore(state["table"], _QUOTED), restore(state["rows"], ROW)
        for at, (symbol, was) in enumerate(zip(state["symbols"], state["terms"], strict=True)):
            if (slot := self.slots.get(symbol)) is None:
                continue
            self.table[slot], self.rows[slot], now = table[at], rows[at], self._digest(slot)
            if was == now:
                continue
            self.forget(slot)
            if was[0] != now[0] or not rows["count"][at] or table["rejected"][at]:
                self.rows["count"][slot] = 0
                continue
            quote = table["levels"][[at]], rows["time"][[at]], rows["last"][[at]]
            if not np.isnan((terms := self.imply(np.array([slot]), *quote)[0])[0]):
                self.table[slot] = table[at]
                self.write(slot, terms, int(rows["day"][at]), always=True)

    def _digest(self, slot: int) -> list[str]:
        leg = self.legs[[slot]]
        return [
            repr(factors_of(leg).tolist()),
            repr((leg["terms"].tolist(), int(leg["expiry"][0]))),
        ]
