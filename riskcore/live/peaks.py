"""The peak of each book's P&L today, from which its drawdown is measured.

A market's P&L leaves the figure when it starts its next day, and must leave the peak too. So P&L
is kept in parts by calendar, with the highest point of every set of calendars that may remain.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache

import msgspec
import numpy as np
from msgspec.structs import replace

from riskcore.arrays import Floats
from riskcore.books.changes import Jump, Parts, Peak
from riskcore.records import State

_JUMPS = 16  # of a day's fills, the furthest from the market are those likely to be mistyped
_CALENDARS = 10  # of a book; any more count as one in choosing the points to keep

Days = Mapping[str, int]  # of each calendar


class Peaks:
    def __init__(self, state: State | None = None) -> None:
        self.by_book = msgspec.convert(state or {}, dict[str, Peak])

    def state(self) -> State:
        state: State = msgspec.to_builtins(self.by_book)
        return state

    def height(self, book: str, days: Days, pnl: float) -> float:
        """A day starts from zero. P&L that is restated has neither fallen nor risen."""
        known = self._on(book, days)
        shift = pnl - sum(known.last.values()) if known.restated else 0.0
        return max([0.0, pnl, *(sum(each.values()) + shift for each in known.highs)])

    def note(self, book: str, days: Days, parts: Parts) -> None:
        known = self._on(book, days)
        is_past = any(day < known.days[name] for name, day in days.items())
        if is_past or not math.isfinite(sum(parts.values())):
            return
        highs = known.highs
        if known.restated:
            highs = [less(each, less(known.last, parts)) for each in highs]
        highs = _highest([{}, *highs, parts])
        self.by_book[book] = replace(known, highs=highs, last=parts, restated=False)

    def merge(self, book: str, seen: Peak) -> None:
        """A recovery takes the same ticks in larger batches, and may step over a peak."""
        own = self.by_book.get(book)
        if own and own.revisions == seen.revisions and not (own.restated or seen.restated):
            own, seen = _rolled(own, seen.days), _rolled(seen, own.days)
            self.by_book[book] = replace(own, highs=_highest([*own.highs, *seen.highs]))

    def restate(self, books: Iterable[str]) -> None:
        for book in self.by_book.keys() & books:
            known = self.by_book[book]
            self.by_book[book] = replace(known, revisions=known.revisions + 1, restated=True)

    def note_fill(self, book: str, fill: str, cancels: str | None, gain: Parts) -> None:
        """What a fill gained as it was booked leaves the peak again if it is taken back."""
        if (known := self.by_book.get(book)) is None or not math.isfinite(sum(gain.values())):
            return
        jumps = list(known.jumps)
        if (at := next((n for n, e in enumerate(jumps) if e.fill == cancels), None)) is not None:
            undone = jumps.pop(at)
            gain = less(gain, less({}, undone.gain))
            jumps[at:] = [replace(each, highs=_without(undone, each.highs)) for each in jumps[at:]]
            known = replace(
                known, highs=_without(undone, known.highs), revisions=known.revisions + 1
            )
        jumps.append(Jump(fill, gain, known.highs))
        if len(jumps) > _JUMPS:
            jumps.remove(min(jumps, key=lambda each: abs(sum(each.gain.values()))))
        self.by_book[book] = replace(known, jumps=jumps)

    def _on(self, book: str, days: Days) -> Peak:
        return _rolled(self.by_book.get(book) or Peak(), days)


def less(parts: Parts, other: Parts) -> Parts:
    return {name: parts.get(name, 0.0) - other.get(name, 0.0) for name in parts | other}


def _rolled(peak: Peak, days: Days) -> Peak:
    """Without the parts of the calendars whose day has passed."""
    later = {name: day for name, day in days.items() if day > peak.days.get(name, day - 1)}
    if not later:
        return peak

    def rest(parts: Parts) -> Parts:
        return {name: amount for name, amount in parts.items() if name not in later}

    jumps = [Jump(each.fill, rest(each.gain), [*map(rest, each.highs)]) for each in peak.jumps]
    return replace(
        peak,
        days=peak.days | later,
        highs=[*map(rest, peak.highs)],
        last=rest(peak.last),
        jumps=[each for each in jumps if any(each.gain.values())],
    )


def _without(undone: Jump, highs: Sequence[Parts]) -> list[Parts]:
    since = (less(each, undone.gain) for each in highs if each not in undone.highs)
    return _highest([{}, *undone.highs, *since])


def _highest(points: Sequence[Parts]) -> list[Parts]:
    names = sorted({name for each in points for name in each})
    if len(names) < 2:
        return [max(points, key=lambda each: sum(each.values()))]
    amounts = np.array([[each.get(name, 0.0) for name in names] for each in points])
    return [points[at] for at in sorted({*(amounts @ _sets(len(names))).argmax(axis=0).tolist()})]


@cache
def _sets(count: int) -> Floats:
    """[calendar, set]: 1 where it is a member."""
    bits = np.minimum(np.arange(count), _CALENDARS - 1)
    members: Floats = (np.arange(1, 2 << bits[-1]) >> bits[:, None] & 1).astype(np.float64)
    return members
