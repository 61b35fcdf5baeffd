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


class Schedule:
    """A day's bar closes when the last of the calendars has closed for that day."""

    def __init__(self, default: CalendarChoice, own: Mapping[str, CalendarChoice]) -> None:
        self.default = load_calendar(default)
        self._own = {symbol: load_calendar(choice) for symbol, choice in own.items() if choice}
        self.calendars = list(dict.fromkeys([self.default, *self._own.values()]))
        choices = {load_calendar(each): each for each in [*filter(None, own.values()), default]}
        self.names = [str(choices[each]) for each in self.calendars]  # which outlast a reload
        self.round_the_clock = self.calendars == [ROUND_THE_CLOCK]
        self.members: Ints = np.zeros(0, np.int64)  # each instrument's calendar
        self.day_end = lru_cache(maxsize=64)(self._day_end)

    @property
    def grain(self) -> int:
        """Every open and close is a multiple of this."""
        return int(np.gcd.reduce([calendar.grain for calendar in self.calendars]))

    def add(self, symbols: Iterable[str]) -> None:
        """New instruments, each with the calendar of the symbol that is given for it."""
        numbers = [self.calendars.index(self._own.get(each, self.default)) for each in symbols]
        self.members = np.concatenate([self.members, np.array(numbers, np.int64)])

    def of(self, instrument: int) -> Calendar:
        return self.calendars[int(self.members[instrument])]

    def groups(self, instruments: Ints | None = None) -> Iterator[tuple[Calendar, Flags | slice]]:
        """Each calendar, and which of the instruments, or of all, keep to it."""
        if len(self.calendars) == 1:
            yield self.default, slice(None)
            return
        members = self.members if instruments is None else self.members[instruments]
        for number, calendar in enumerate(self.calendars):
            yield calendar, members == number

    def place(self, rows: Records) -> None:
        """Give each row its trading day, and say whether it is from closed hours."""
        rows["day"], rows["outside"] = rows["time"] // DAY, 0
        is_feed = "arrival" in (rows.dtype.names or ())
        for calendar, mine in () if self.round_the_clock else self.groups(rows["instrument"]):
            times = rows["time"][mine]
            trading, days = calendar.locate(times)
            # A date alone reads as midnight, and stands for that day's close. A tick that is
            # really of midnight arrives before that close is known, or is among shorter bars.
            spans = rows["span"][mine]
            later = (spans == 0) & (rows["arrival"][mine] > times + HOUR) if is_feed else spans == 0
            dated = (times % DAY == 0) & ((spans >= DAY) | (later & ~trading))
            daily = dated | (rows["span"][mine] >= DAY)
            if (outside := ~trading & ~daily).any():
                days = np.where(outside, calendar.day_at(times), days)
            rows["day"][mine] = np.where(dated, times // DAY, days)
            rows["span"][mine] = np.where(daily, np.maximum(spans, DAY), spans)
            rows["outside"][mine] = outside
            if outside.any():
                rows["outside"][mine] = outside * (1 + (times >= calendar.closes_of(days)[1]))

    def find_sessions(self, rows: Records) -> None:
        """Tell placed rows when their market opened, and on which day it traded before."""
        rows["opened"] = rows["preceding"] = NEVER
        for calendar, mine in () if self.round_the_clock else self.groups(rows["instrument"]):
            if calendar is not ROUND_THE_CLOCK:
                rows["opened"][mine] = calendar.last_open(rows["time"][mine])
                rows["preceding"][mine] = calendar.session_before(rows["day"][mine])

    def has_hours(self) -> Flags:
        """Which instruments have a calendar other than round the clock."""
        flags: Flags = np.array([each is not ROUND_THE_CLOCK for each in self.calendars])
        return flags[self.members]

    def day_of(self, time: int) -> int:
        return (
            time // DAY
            if self.round_the_clock
            else int(self.default.locate(np.array([time]))[1][0])
        )

    def after_sessions(self, time: int, count: int, instruments: Ints, weekends: Flags) -> int:
        """When all will have had that many sessions. `weekends` marks those known to trade then."""
        ends = [time + count * DAY]
        for calendar, mine in self.groups(instruments):
            today = int(calendar.locate(np.array([time - 1]))[1][0])
            last = calendar.session_after(today, count)
            if calendar is ROUND_THE_CLOCK and not weekends[instruments[mine]].all():
                date = np.busday_offset(np.datetime64(today, "D"), count, roll="backward")
                last = int(date.astype(np.int64))
            if len(instruments[mine]):
                close = int(calendar.closes_of(np.array([last]))[1][0])
                ends.append(min(time + (last - today) * DAY, close))
        return max(ends)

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
        found = (calendar.closes_of(np.array([day])) for calendar in self.calendars)
        return max((int(close[0]) for held, close in found if held[0]), default=(day + 1) * DAY)
