"""Marking a derived product at its own ticks, closes and fills."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.legs import factors_of
from riskcore.factors.instruments import Instruments
from riskcore.markets.actions import CorporateAction
from riskcore.products.base.hidden import Role
from riskcore.quotes.pairing import pair
from riskcore.quotes.store import QuoteStore
from riskcore.records import Records, State
from riskcore.times import DAY, FOREVER, NEVER

# A quote that moves the first term by more than one factor needs the next to be within the other.
_LEAP, _AGREEMENT = 3.0, 1.5
_FIRST_LEAP = 5.0  # from a configured level, which may be rough
_FILLS_KEPT = 20  # for each symbol, so that a bust can take its mark back


class _MarkingFill(NamedTuple):
    id: str
    before: list[float | None]  # the terms that it replaced
    marked: bool


class ComingAction(NamedTuple):
    """One that the marks have not had yet, and the symbols that will keep their names in it."""

    action: CorporateAction
    restruck: Sequence[str]


class Marking:
    def __init__(self, instruments: Instruments, store: QuoteStore, state: State | None) -> None:
        self._instruments, self.store = instruments, store
        self._fills = msgspec.convert((state or {}).get("fills", {}), dict[str, list[_MarkingFill]])
        if state:
            store.restore(state)

    def state(self) -> State:
        return {**self.store.state(), "fills": msgspec.to_builtins(self._fills)}

    def rejected(self) -> Flags:
        """By instrument: the first terms of those whose last price could not be used."""
        flags = np.zeros(len(self._instruments.marks), np.bool_)
        flags[self.store.legs["sources"][self.store.table["rejected"], 0]] = True
        return flags

    def seed(self, live: Callable[[], Records], rows: Records | None = None) -> None:
        """A factor that has no price yet takes its first among the rows."""
        if self.store.table["seeded"].all():
            return
        marks = live()
        prices, day = marks["price"].copy(), int(marks["close_day"].max(initial=NEVER))
        if rows is not None and len(rows):
            firsts = rows[np.unique(rows["instrument"], return_index=True)[1]]
            firsts = firsts[np.isnan(prices[firsts["instrument"]])]
            prices[firsts["instrument"]] = firsts["first"]
            day = int(rows["day"][0]) if day == NEVER else day
        self.store.seed(prices, day)

    def take_ticks(
        self, rows: Records, live: Callable[[], Records], coming: Sequence[ComingAction]
    ) -> Records:
        """The rows of the terms that these imply. Factors' prices are on the basis of the marks."""
        store, symbols = self.store, self._instruments.symbols
        places = np.flatnonzero(self._instruments.roles[rows["instrument"]] == Role.QUOTE)
        names = [symbols[each] for each in rows["instrument"][places].tolist()]
        store.follow(names)
        if not store.slots:
            return rows[:0]
        self.seed(live, rows)
        arrived = np.array([store.slot_of(name) for name in names], np.int64)
        earlier = self._unsettled(rows)
        slots = np.append(earlier, arrived[arrived >= 0])
        if not len(slots):
            return rows[:0]
        quotes = np.concatenate([store.rows[earlier], rows[places[arrived >= 0]]])
        places, marks = np.append(np.full(len(earlier), -1), places[arrived >= 0]), live()
        levels, sources = store.table["levels"][slots], store.legs["sources"][slots]
        store.table["current"][slots] = marks["price"][sources]
        order, following = slots.argsort(kind="stable"), np.full(len(slots), len(rows))
        same = slots[order[:-1]] == slots[order[1:]]
        following[order[:-1][same]] = places[order[1:][same]]
        has_hours, new = self._instruments.schedule.has_hours(), places >= 0
        for column, factors in enumerate(factors_of(store.legs[slots]).T):
            found = pair(factors, quotes, (places, following), rows, marks, has_hours)
            taken = found.fresh | (places >= 0)
            levels[taken, column] = found.levels[taken]
            store.table["early"][slots, column] = found.early
            new |= found.fresh
        slots, quotes, places = slots[new], quotes[new], places[new]
        levels, sources = levels[new], sources[new]
        self._date_with_factors(quotes, slots, rows, places < 0)
        terms = self._imply(slots, levels.copy(), quotes, coming)
        used = self._screen(slots, quotes, levels, terms, int((places < 0).sum()))
        which, term = (used[:, None] & (sources >= 0) & ~np.isnan(terms)).nonzero()
        implied: Records = quotes[which]
        implied["instrument"], implied["count"] = sources[which, term], 0
        for name in ("first", "last", "close", "final"):
            implied[name] = terms[which, term]
        return implied

    def take_closes(self, closes: Mapping[int, Records], newest: int) -> None:
        """A history's last two daily closes of each, where they are newer than its quotes."""
        store = self.store
        for instrument, own in closes.items():
            slot = store.slot_of(self._instruments.symbols[instrument])
            slots, always = np.array([slot]), True
            for day, price, _ in own[-2:].tolist() if slot >= 0 else ():
                if day <= store.table["day"][slot]:
                    always = False
                    continue
                factors = factors_of(store.legs[slots])[0].tolist()
                levels = np.array([[self._close(closes, each, day) for each in factors]])
                time = np.minimum(self._closing_times(slots, np.array([day])), newest)
                terms = store.imply(slots, levels, time, np.array([price]))[0]
                store.table["rejected"][slot] = np.isnan(terms[0])
                if not np.isnan(terms[0]):
                    store.write(slot, terms, day, always)
                    store.table["day"][slot], store.table["marked"][slot], always = day, True, False

    def take_fill(
        self, fill: str, symbol: str, price: float, day: int, marks: Records, time: int
    ) -> None:
        """It marks a symbol that has had no usable tick on its day."""
        store, slots = self.store, np.array([slot := self.store.slot_of(symbol)])
        if (own := store.table[slot])["day"] >= day > NEVER:
            return
        levels, now = (
            marks["price"][each]
            for each in (factors_of(store.legs[slots]), store.legs["sources"][slot])
        )
        terms = store.imply(slots, levels, np.array([time]), np.array([price]))[0]
        own["standing"], own["offered_before"], own["offered"] = now, own["offered"], terms[0]
        own["rejected"] = not (_is_credible(own) or np.isnan(levels[0, 0]))
        store.rows["count"][slot] = 0
        if _is_credible(own):
            before = [None if np.isnan(each) else each for each in now.tolist()]
            kept = self._fills.get(name := self._instruments.catalogue.main_name(symbol), [])
            self._fills[name] = [
                *kept[-_FILLS_KEPT:],
                _MarkingFill(fill, before, bool(own["marked"])),
            ]
            store.write(slot, terms, day)
            own["marked"] = True

    def cancel_fill(self, fill: str, symbol: str, day: int) -> None:
        if (slot := self.store.slot_of(symbol)) < 0:
            return
        own, fills = (
            self.store.table[slot],
            self._fills.get(self._instruments.catalogue.main_name(symbol), []),
        )
        if not self.store.rows["count"][slot]:  # its last price was a fill's
            own["rejected"], own["offered"] = False, np.nan
        if (at := next((at for at, each in enumerate(fills) if each.id == fill), None)) is None:
            return
        busted = fills.pop(at)
        if at < len(fills):
            fills[at] = busted._replace(id=fills[at].id)
        elif busted.before[0] is None:
            self.store.forget(slot)
        else:
            self.store.write(slot, np.array(busted.before, np.float64), day)
            own["marked"] = busted.marked

    def _unsettled(self, rows: Records) -> Ints:
        """The slots whose last quote is to be paired with a price among these rows."""
        store, earliest = self.store, np.full(len(self._instruments.marks) + 1, FOREVER)
        if not store.rows["count"].any():
            return np.zeros(0, np.int64)
        np.minimum.at(earliest, rows["instrument"], rows["first_time"])
        earliest = earliest[factors_of(store.legs)]
        lacking = (np.isnan(store.table["levels"]) | store.table["early"]) & (earliest < FOREVER)
        due = (lacking | (earliest <= store.rows["time"][:, None])).any(axis=1)
        return np.flatnonzero(due & (store.rows["count"] > 0))

    def _date_with_factors(self, quotes: Records, slots: Ints, rows: Records, old: Flags) -> None:
        """A quote that waited for its factor's first price counts from then."""
        for at in np.flatnonzero(old & (quotes["end"] < rows["end"].min())).tolist():
            theirs = np.isin(rows["instrument"], factors_of(self.store.legs[slots[[at]]]))
            for name in ("end", "day", "outside", "opened", "preceding"):
                quotes[name][at] = rows[name][theirs.argmax()]

    def _imply(
        self, slots: Ints, levels: Floats, quotes: Records, coming: Sequence[ComingAction]
    ) -> Floats:
        prices, times, daily = quotes["last"].copy(), quotes["time"].copy(), quotes["span"] >= DAY
        if daily.any():
            times[daily] = self._closing_times(slots[daily], quotes["day"][daily])
        for action, restruck in coming:
            on_it = self.store.legs["instrument"][slots] == self._instruments.numbers[action.symbol]
            on_it &= quotes["day"] >= action.day
            levels[on_it, 0] = action.adjust(levels[on_it, 0])
            old_terms = on_it & np.isin(slots, [self.store.slot_of(s) for s in restruck])
            levels[old_terms, 0] *= action.ratio
            prices[old_terms] *= action.ratio
        return self.store.imply(slots, levels, times, prices)

    def _screen(
        self, slots: Ints, quotes: Records, levels: Floats, terms: Floats, repaired: int
    ) -> Flags:
        """Which terms to take. The first quotes are old ones, which take back what they said."""
        store, used, symbols = self.store, np.zeros(len(slots), np.bool_), list(self.store.slots)
        for at, slot in enumerate(slots.tolist()):
            own, level = store.table[slot], terms[at, 0]
            if at >= repaired:
                if store.rows["count"][slot] and quotes["time"][at] < store.rows["time"][slot]:
                    continue
                own["standing"], own["offered_before"] = own["current"], own["offered"]
            store.rows[slot], own["levels"], own["offered"] = quotes[at], levels[at], level
            if _is_credible(own):
                own["day"], own["rejected"], own["marked"] = quotes["day"][at], False, True
                self._fills.pop(symbols[slot], None)
            else:
                was_used = at < repaired and not own["rejected"]
                own["rejected"] = not np.isnan(levels[at, 0])
                if not was_used:
                    continue
                terms[at] = own["standing"]
            own["current"], used[at] = (
                np.where(np.isnan(terms[at]), own["current"], terms[at]),
                True,
            )
        return used

    def _closing_times(self, slots: Ints, days: Ints) -> Ints:
        times = np.empty(len(slots), np.int64)
        for calendar, mine in self._instruments.schedule.groups(
            self.store.legs["instrument"][slots]
        ):
            times[mine] = calendar.closes_of(days[mine])[1]
        return times

    def _close(self, closes: Mapping[int, Records], factor: int, day: int) -> float:
        if factor < 0 or self._instruments.roles[factor] == Role.VOLATILITY:
            return 1.0
        found = closes[factor]["price"][closes[factor]["day"] == day] if factor in closes else []
        return float(found[0]) if len(found) else np.nan


def _is_credible(quoted: np.void) -> bool:
    """Whether the first term that is on offer may replace the one that stands."""
    level, standing, before = quoted["offered"], quoted["standing"][0], quoted["offered_before"]
    leap = _LEAP if quoted["marked"] else _FIRST_LEAP
    leaps = level > leap * standing or standing > leap * level
    return bool(level > 0 and (not leaps or before / _AGREEMENT < level < before * _AGREEMENT))
