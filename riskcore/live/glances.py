"""The figures that need no scenarios, for many books at once. They are cheap at every tick."""

from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.books.portfolio import Portfolio
from riskcore.live.view import LiveView
from riskcore.results import BookSnapshot, GreekFigures, finite, known_instant
from riskcore.times import NEVER


@dataclass(frozen=True, slots=True)
class Glance:
    """Each array is by book."""

    days: tuple[int, ...]  # of each calendar
    times: Ints  # of its newest price
    values: Floats
    gross: Floats
    profits: Floats
    greeks: Floats

    def into(self, snapshot: BookSnapshot, row: int) -> BookSnapshot:
        """A snapshot of the same positions and day, with these newer figures."""
        return msgspec.structs.replace(
            snapshot,
            as_of=known_instant(self.times[row]),
            value=finite(self.values[row]),
            gross=finite(self.gross[row]),
            pnl_today=finite(self.profits[row]),
            greeks=GreekFigures(*map(finite, self.greeks[row].tolist())),
        )


def days_of(view: LiveView) -> tuple[int, ...]:
    return tuple(view.days.by_calendar.tolist())


def glance(view: LiveView, books: Sequence[str], portfolio: Portfolio) -> Glance:
    greeks, times = portfolio.greeks(view.prices, view.time), view.marks["time"].copy()
    newest, held = np.full(len(books), NEVER), portfolio.sizes > 0
    if held.any():
        newest[held] = np.maximum.reduceat(
            times[portfolio.instruments], portfolio.offsets[:-1][held]
        )
    for row in np.flatnonzero(~portfolio.linear).tolist():
        newest[row] = times[portfolio.moved_by(row)].max()
    return Glance(
        days_of(view),
        newest,
        portfolio.total(portfolio.values(view.prices, view.time)),
        portfolio.total(np.abs(greeks.delta)) + portfolio.total(portfolio.assumed),
        view.profits_today(books, portfolio),
        np.column_stack([portfolio.total(each) for each in greeks]),
    )
