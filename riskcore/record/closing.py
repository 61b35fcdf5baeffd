"""The engine as it stood at a trading day's close, though some markets have moved on since."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.changes import Parts
from riskcore.books.holdings import Holdings
from riskcore.books.portfolio import Portfolio
from riskcore.factors.marks import day_dividends, usual_silences
from riskcore.live.view import LiveView
from riskcore.products.base.hidden import Role
from riskcore.records import Records
from riskcore.times import NEVER, SECOND, parse_duration


@dataclass(frozen=True, kw_only=True)
class ClosingView(LiveView):
    """Its P&L runs from close to close. Its holdings have only the trades of that day."""

    day: int
    sessions: Flags  # which instruments had one
    opening: Floats
    opening_times: Ints
    closing_times: Ints

    def profits_today(self, books: Sequence[str], portfolio: Portfolio) -> Floats:
        every_day = np.full(len(self.marks), NEVER)
        traded = [
            self.holdings.trading_profit(each, every_day, self._basis, self.prices)
            for each in books
        ]
        return self.gains(portfolio) + traded

    def gains(self, portfolio: Portfolio) -> Floats:
        """Each book's, had it held these positions all day."""
        return portfolio.total(
            portfolio.gains(self._basis(portfolio), self.prices, self.closing_times)
        )

    @cached_property
    def calendar_days(self) -> dict[str, int]:
        """Its markets all have the one day."""
        return {"": self.day}

    def parts(self, books: Sequence[str]) -> list[Parts]:
        return [{"": each} for each in self.profits_today(books, self.portfolio(books)).tolist()]

    def trades_on(self, book: str) -> bool:
        """Whether any of its markets had a session that day. An empty book has every day."""
        sessions = self.sessions_of(book)
        return bool(sessions.any() or not len(sessions))

    def ends_a_gap(self, book: str) -> bool:
        moving = self.holdings.alone(book).moved_by(0)
        return bool((self.marks["gap_day"][moving] == self.day).any())

    def sessions_of(self, book: str) -> Flags:
        moving = self.holdings.alone(book).moved_by(0)
        sessions: Flags = self.sessions[moving[self.instruments.roles[moving] == Role.TICKS]]
        return sessions

    def _basis(self, portfolio: Portfolio) -> Floats:
        basis = portfolio.basis(self.opening, self.opening_times)
        if not portfolio.has_priced.any():
            return basis
        closes = self.opening + day_dividends(self.marks, np.full(len(self.marks), self.day))
        return np.where(
            portfolio.priced[:, None], portfolio.basis(closes, self.opening_times), basis
        )


def closing_view(
    view: LiveView, holdings: Holdings, day: int, day_before: int, returns: Floats | None = None
) -> ClosingView:
    """`view` has no price of a later day. `returns` are a history's, for a missed close."""
    marks, schedule = view.marks.copy(), view.instruments.schedule
    sessions, (opened, closed) = np.zeros(len(marks), np.bool_), np.zeros((2, len(marks)), np.int64)
    for calendar, mine in schedule.groups(np.arange(len(marks))):
        held, times = calendar.closes_of(np.array([day_before, day]))
        sessions[mine], opened[mine], closed[mine] = held[1], *np.minimum(times, view.time)
    opening = np.where(marks["close_day"] >= day, marks["previous"], _last_before(marks, opened))
    closing = np.where(marks["close_day"] > day, marks["previous"], _last_before(marks, closed))
    lacking = sessions & _lack_a_close(view, day, closed)
    if returns is not None:
        known = ~np.isnan(returns)
        closing, lacking = np.where(known, opening * (1 + returns), closing), lacking & ~known
    marks["price"] = closing
    reasons = dict.fromkeys(np.flatnonzero(lacking).tolist(), "a price is not that of the close")
    given = {each.name: getattr(view, each.name) for each in fields(LiveView) if each.init}
    given |= {"marks": marks, "holdings": holdings, "unadjusted": {**view.unadjusted, **reasons}}
    return ClosingView(
        **given,
        day=day,
        sessions=sessions,
        opening=opening,
        opening_times=opened,
        closing_times=closed,
    )


def _last_before(marks: Records, closes: Ints) -> Floats:
    """A price from closed hours is part of the next session, and may be all that it has."""
    return np.where(
        (marks["outside"] != 0) & (marks["time"] < closes), marks["price"], marks["close"]
    )


def _lack_a_close(view: LiveView, day: int, closes: Ints) -> Flags:
    """With no calendar, nothing says when a market that shuts has closed."""
    marks, instruments, count = view.marks, view.instruments, len(view.marks)
    own = instruments.stale_after[:count]
    usual = np.maximum(
        usual_silences(marks), parse_duration(view.settings.feed.stale_after) / SECOND
    )
    timed = (instruments.schedule.has_hours()[:count] | marks["weekends"]) & ~marks["daily"]
    ticked = (instruments.roles[:count] == Role.TICKS) & (marks["time"] > NEVER)
    silences = (closes - np.where(ticked, marks["time"], closes)) / SECOND
    silent = timed & (silences > np.where(np.isnan(own), usual, own))
    lacking: Flags = ticked & ((marks["close_day"] < day) | silent)
    return lacking
