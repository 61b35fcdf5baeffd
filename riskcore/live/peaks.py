"""The peak of each book's P&L today, from which its drawdown is measured."""

import math
from collections.abc import Iterable

import msgspec

from riskcore.books.changes import Peak
from riskcore.records import State
from riskcore.times import NEVER


class Peaks:
    def __init__(self, state: State | None = None) -> None:
        self.by_book = msgspec.convert(state or {}, dict[str, Peak])

    def state(self) -> State:
        state: State = msgspec.to_builtins(self.by_book)
        return state

    def current(self, book: str, day: int, days: tuple[int, ...], pnl: float) -> Peak:
        """A day starts from zero. When only one of a book's markets starts a new day, its P&L
        leaves the figure, which is no fall."""
        known = self.by_book.get(book)
        if known is None or known.day != day:
            return Peak(day, days, max(pnl, 0.0), pnl, known.resets if known else 0)
        rolled = known.days != days and len(known.days) == len(days)
        height = pnl + known.height - known.last if rolled else max(known.height, pnl)
        return Peak(day, days, height, pnl, known.resets)

    def note(self, book: str, day: int, days: tuple[int, ...], pnl: float) -> None:
        if math.isfinite(pnl):
            self.by_book[book] = self.current(book, day, days, pnl)

    def merge(self, book: str, seen: Peak) -> None:
        """A recovery takes the same ticks in larger batches, and may step over a peak."""
        own = self.by_book.get(book)
        if own and (own.day, own.days, own.resets) == (seen.day, seen.days, seen.resets):
            self.by_book[book] = msgspec.structs.replace(own, height=max(own.height, seen.height))

    def reset(self, books: Iterable[str]) -> None:
        """New positions restate the day's P&L, so the old peak is not theirs."""
        for book in filter(self.by_book.__contains__, books):
            self.by_book[book] = Peak(NEVER, (), 0.0, 0.0, self.by_book[book].resets + 1)
