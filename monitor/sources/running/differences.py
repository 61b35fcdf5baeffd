"""Comparing a book's positions with those that its venue reports."""

import math
from collections.abc import Mapping

from agents.messages.source_status import PositionDifference

_ROUNDING = 1e-9
_DUST = 0.01  # of a position, as fees and interest in the coin leave behind


class Differences:
    """A fill may be on its way, so only what two reports in a row agree on counts."""

    def __init__(self) -> None:
        self.lasting: list[PositionDifference] = []
        self._before: dict[str, float] = {}

    def compare(self, book: Mapping[str, float], venue: Mapping[str, float]) -> None:
        every = [
            PositionDifference(s, book.get(s, 0), venue.get(s, 0)) for s in sorted({*book, *venue})
        ]
        found = [e for e in every if not math.isclose(e.book, e.venue, rel_tol=_ROUNDING)]
        shown = {each.symbol for each in self.lasting}
        self.lasting = [
            each
            for each in found
            if each.symbol in shown
            or math.isclose(each.venue - each.book, self._before.get(each.symbol, 0), rel_tol=_DUST)
        ]
        self._before = {each.symbol: each.venue - each.book for each in found}

    @property
    def problem(self) -> str | None:
        """In words, if any is more than dust."""
        for each in self.lasting:
            if not math.isclose(each.book, each.venue, rel_tol=_DUST):
                return f"{each.in_words}; replace the book's positions"
        return None
