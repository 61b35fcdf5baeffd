"""Which trading day it is. Each market has its own."""

from functools import cached_property

import numpy as np

from riskcore.arrays import Ints
from riskcore.books.ledger import UNDATED, TradeDate
from riskcore.markets.calendar import ROUND_THE_CLOCK, Calendar
from riskcore.markets.schedule import Schedule
from riskcore.records import Records
from riskcore.times import DAY, LONGEST_CLOSURE, NEVER


class TradingDays:
    """By the wall clock's `now` if the newest price came live and lately, and else by that price.

    It is never earlier than the time of the last trade that was `booked`.
    """

    def __init__(self, marks: Records, schedule: Schedule, now: int | None, booked: int) -> None:
        self._marks, self._schedule = marks, schedule
        self.instant, self._earliest, self._known = NEVER, NEVER, False
        if len(marks) and (newest := marks[marks["time"].argmax()])["time"] > NEVER:
            time = int(newest["time"])
            age = now - time if now is not None and newest["fresh_at"] <= time else -1
            # After a long silence, what comes next may be today's prices or a recording.
            self._known = age <= LONGEST_CLOSURE
            if 0 <= age <= LONGEST_CLOSURE:
                self.instant = time + age
            elif newest["daily"]:
                self._earliest = int(newest["day"])
            else:
                self.instant = time
        self.instant = max(self.instant, booked)

    @cached_property
    def default(self) -> int:
        """On the monitor's own calendar, or NEVER."""
        return self._own_day(self._schedule.default)

    @cached_property
    def by_calendar(self) -> Ints:
        return np.array([self._day(each) for each in self._schedule.calendars])

    @cached_property
    def by_instrument(self) -> Ints:
        members = self._schedule.members[: len(self._marks)]
        days: Ints = np.maximum(self.by_calendar[members], self._marks["day"])
        return days

    @cached_property
    def beginnings(self) -> Ints:
        """For each instrument, the time of the close that its day's P&L starts from."""
        times, days = np.empty(len(self._marks), np.int64), self.by_instrument
        for calendar, mine in self._schedule.groups(np.arange(len(days))):
            times[mine] = calendar.closes_of(days[mine] - 1)[1]
        return times

    @cached_property
    def last_closes(self) -> Ints:
        """The same, but with no calendar a weekend is known by the prices that it lacks."""
        marks, days = self._marks, self.by_instrument
        since = np.where(marks["close_day"] >= days, marks["previous_day"], marks["close_day"])
        weekend = np.array([0, 0, 0, 1, 2, 0, 0])[days % 7] * ~marks["weekends"]
        shut = np.where(marks["daily"] & (marks["close_day"] >= days), 3, weekend)
        shut = np.clip(days - 1 - since, 0, shut) * ~self._schedule.has_hours()[: len(marks)]
        times: Ints = self.beginnings - shut * DAY
        return times

    def date_trade(self, instrument: int) -> TradeDate:
        """A trade after the close belongs to the next session, as the prices then do."""
        if not self._known:
            return UNDATED
        calendar = self._schedule.of(instrument)
        today = self._day(calendar)
        coming = calendar.next_session(self.instant) if self.instant > NEVER else today
        return TradeDate(max(today, coming), today)

    def _own_day(self, calendar: Calendar) -> int:
        if self.instant == NEVER:
            return self._earliest
        if calendar is ROUND_THE_CLOCK:
            return max(self._earliest, self.instant // DAY)
        return max(self._earliest, int(calendar.day_at(np.array([self.instant]))[0]))

    def _day(self, calendar: Calendar) -> int:
        """A market's last day does not go on through its holiday, while the monitor's days pass."""
        if calendar is self._schedule.default or self.instant == NEVER:
            return self.default
        holiday = min(self.default, calendar.next_session(self.instant) - 1)
        return max(self._own_day(calendar), holiday)
