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
    ages: Floats  # of its oldest, in seconds
    values: Floats
    gross: Floats
    profits: Floats
    greeks: Floats

    def into(self, snapshot: BookSnapshot, row: int) -> BookSnapshot:
        """A snapshot of the same positions and day, with these newer figures."""
        return msgspec.structs.replace(
            snapshot,
            as_of=known_instant(self.times[row]),
            price_age_seconds=finite(self.ages[row]),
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
    ages, oldest = view.quality.ages, np.full(len(books), np.nan)
    if held.any():
        starts = portfolio.offsets[:-1][held]
        newest[held] = np.maximum.reduceat(times[portfolio.instruments], starts)
        oldest[held] = np.fmax.reduceat(ages[portfolio.instruments], starts)
    for row in np.flatnonzero(~portfolio.linear).tolist():
        moving = portfolio.moved_by(row)
        newest[row], oldest[row] = times[moving].max(), np.fmax.reduce(ages[moving])
    return Glance(
        days_of(view),
        newest,
        oldest,
        portfolio.total(portfolio.values(view.prices, view.time)),
        portfolio.total(np.abs(greeks.delta)) + portfolio.total(portfolio.assumed),
        view.profits_today(books, portfolio),
        np.column_stack([portfolio.total(each) for each in greeks]),
    )
