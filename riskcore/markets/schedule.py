"""Every instrument's calendar, and the trading days that they share."""

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache

import numpy as np

from riskcore.arrays import Flags, Ints
from riskcore.markets.calendar import ROUND_THE_CLOCK, Calendar
from riskcore.markets.sessions import load_calendar
from riskcore.markets.settings import CalendarChoice
from riskcore.records import Records
from riskcore.times import DAY, HOUR, NEVER

_BEFORE_THE_OPEN = 8 * HOUR


class Schedule:
    """A day's bar closes when the last of the calendars has closed for that day."""

    def __init__(self, default: CalendarChoice, own: Mapping[str, CalendarChoice]) -> None:
        self.default = load_calendar(default)
        self._own = {symbol: load_calendar(choice) for symbol, choice in own.items() if choice}
        self._calendars = list(dict.fromkeys([self.default, *self._own.values()]))
        self.round_the_clock = self._calendars == [ROUND_THE_CLOCK]
        self._members: Ints = np.zeros(0, np.int64)
        self.day_end = lru_cache(maxsize=64)(self._day_end)

    @property
    def grain(self) -> int:
        """Every open and close is a multiple of this."""
        return int(np.gcd.reduce([calendar.grain for calendar in self._calendars]))

    def add(self, symbols: Iterable[str]) -> None:
        numbers = [self._calendars.index(self._own.get(each, self.default)) for each in symbols]
        self._members = np.concatenate([self._members, np.array(numbers, np.int64)])

    def of(self, instrument: int) -> Calendar:
        return self._calendars[int(self._members[instrument])]

    def groups(self, instruments: Ints | None = None) -> Iterator[tuple[Calendar, Flags | slice]]:
        """Each calendar, and which of the instruments, or of all, keep to it."""
        if len(self._calendars) == 1:
            yield self.default, slice(None)
            return
        members = self._members if instruments is None else self._members[instruments]
        for number, calendar in enumerate(self._calendars):
            yield calendar, members == number

    def place(self, rows: Records) -> Records:
        """Give each row its trading day, and leave out those from closed hours."""
        rows["day"] = rows["time"] // DAY
        if self.round_the_clock:
            return rows
        kept = np.empty(len(rows), np.bool_)
        for calendar, mine in self.groups(rows["instrument"]):
            times = rows["time"][mine]
            trading, days = calendar.locate(times)
            # A date alone reads as midnight, and stands for that day's close.
            dated = (times % DAY == 0) & ((rows["span"][mine] >= DAY) | ~trading)
            daily = dated | (rows["span"][mine] >= DAY)
            rows["day"][mine] = np.where(dated, times // DAY, days)
            rows["span"][mine] = np.where(daily, DAY, rows["span"][mine])
            kept[mine] = trading | daily
        return rows if kept.all() else rows[kept]

    def day_of(self, time: int) -> int:
        return (
            time // DAY
            if self.round_the_clock
            else int(self.default.locate(np.array([time]))[1][0])
        )

    def session_today(self, time: int) -> int:
        """The day of the session that opens within a few hours, or else NEVER."""
        opening, _ = self.default.next_open(time)
        return self.day_of(opening) if opening - time <= _BEFORE_THE_OPEN else NEVER

    def open_ages(self, marks: Records, now: int) -> tuple[Ints, Flags]:
        """For how long each price's market has traded since, and whether it is open now."""
        since = np.where(marks["time"] > NEVER, marks["fresh_at"], now)
        ages, trading = now - since, np.ones(len(marks), np.bool_)
        for calendar, mine in self.groups():
            if calendar is not ROUND_THE_CLOCK:
                closes = calendar.closes_of(marks["day"][mine])[1]
                priced = np.where(
                    marks["daily"][mine], np.maximum(since[mine], closes), since[mine]
                )
                ages[mine] = calendar.open_time(np.array([now])) - calendar.open_time(priced)
                trading[mine] = calendar.locate(np.array([now]))[0][0]
        return np.maximum(ages, 0), trading

    def _day_end(self, day: int) -> int:
        if self.round_the_clock:
            return (day + 1) * DAY
        found = (calendar.closes_of(np.array([day])) for calendar in self._calendars)
        return max((int(close[0]) for held, close in found if held[0]), default=(day + 1) * DAY)
