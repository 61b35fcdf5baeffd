"""The peak of each book's P&L today, from which its drawdown is measured."""

import math
from collections.abc import Iterable

import msgspec
from msgspec.structs import replace

from riskcore.books.changes import Jump, Peak
from riskcore.records import State

_JUMPS = 16  # of a day's fills, the furthest from the market are those likely to be mistyped


class Peaks:
    def __init__(self, state: State | None = None) -> None:
        self.by_book = msgspec.convert(state or {}, dict[str, Peak])

    def state(self) -> State:
        state: State = msgspec.to_builtins(self.by_book)
        return state

    def current(self, book: str, day: int, days: tuple[int, ...], pnl: float) -> Peak:
        """A day starts from zero. P&L that is restated, or that leaves the figure as one of the
        book's markets starts a new day, has neither fallen nor risen."""
        known = self.by_book.get(book)
        if known is None or known.day != day:
            return Peak(day, days, max(pnl, 0.0), pnl, known.revisions if known else 0)
        height, shifted = max(known.height, pnl), known.height + (pnl - known.last)
        if known.restated:
            height = max(shifted, min(known.height, 0.0))
        elif known.days != days and len(known.days) == len(days):
            height = shifted
        return Peak(day, days, height, pnl, known.revisions, False, known.jumps)

    def note(self, book: str, day: int, days: tuple[int, ...], pnl: float) -> None:
        if math.isfinite(pnl):
            self.by_book[book] = self.current(book, day, days, pnl)

    def merge(self, book: str, seen: Peak) -> None:
        """A recovery takes the same ticks in larger batches, and may step over a peak."""
        own = self.by_book.get(book)
        if own and (own.day, own.days, own.revisions) == (seen.day, seen.days, seen.revisions):
            self.by_book[book] = replace(own, height=max(own.height, seen.height))

    def restate(self, books: Iterable[str]) -> None:
        for book in self.by_book.keys() & books:
            known = self.by_book[book]
            self.by_book[book] = replace(known, revisions=known.revisions + 1, restated=True)

    def note_fill(self, book: str, fill: str, cancels: str | None, gain: float) -> None:
        """What a fill gained as it was booked leaves the peak again if it is taken back."""
        if (known := self.by_book.get(book)) is None or not math.isfinite(gain):
            return
        jumps = [each for each in known.jumps if each.fill != cancels]
        for undone in (each for each in known.jumps if each.fill == cancels):
            gain += undone.gain
            jumps = [replace(each, height=undone.without(each.height)) for each in jumps]
            height = undone.without(known.height)
            known = replace(known, height=height, revisions=known.revisions + 1)
        jumps = sorted([*jumps, Jump(fill, gain, known.height)], key=lambda e: -abs(e.gain))
        self.by_book[book] = replace(known, jumps=tuple(jumps[:_JUMPS]))
