"""When one market is open. A day is a trading day's date, counted from 1970."""

from functools import cached_property

import numpy as np

from riskcore.arrays import Flags, Ints
from riskcore.times import DAY, HOUR

_BEFORE_THE_OPEN = 8 * HOUR


class Calendar:
    """Stretches of trading, in order. A day with a lunch break has two."""

    def __init__(self, opens: Ints, closes: Ints, days: Ints) -> None:
        self._opens, self._closes, self._days = opens, closes, days
        self._traded_before = np.cumsum(closes - opens) - (closes - opens)
        self.grain = int(np.gcd.reduce(np.concatenate([opens, closes, [DAY]])))

    def locate(self, times: Ints) -> tuple[Flags, Ints]:
        """Whether the market is open at each time, and the day that it last opened for."""
        at = self._latest(times)
        return (self._opens[at] <= times) & (times < self._closes[at]), self._days[at]

    def day_at(self, times: Ints) -> Ints:
        """The day that each time is part of. A day begins some hours before its open."""
        last, coming = self._latest(times), self._coming(times)
        begun = self._opens[coming] - times <= _BEFORE_THE_OPEN
        return np.where(begun, self._days[coming], self._days[last])

    def next_session(self, time: int) -> int:
        """The day of the first trading from `time` on."""
        return int(self._days[self._coming(np.array([time]))[0]])

    def last_open(self, times: Ints) -> Ints:
        return self._opens[self._latest(times)]

    def session_before(self, days: Ints) -> Ints:
        return self._days[np.maximum(self._days.searchsorted(days) - 1, 0)]

    @cached_property
    def day_length(self) -> int:
        """For how long it trades on a usual day."""
        return int((self._closes - self._opens).sum()) // len(self._sessions)

    def open_time(self, times: Ints) -> Ints:
        """A clock that runs only while the market is open."""
        at = self._latest(times)
        within = np.clip(times, self._opens[at], self._closes[at]) - self._opens[at]
        clock: Ints = self._traded_before[at] + within
        return clock

    def next_open(self, time: int) -> tuple[int, int]:
        """The first open instant from `time` on, and how long after its day's open that is."""
        at = min(int(self._closes.searchsorted(time, "right")), len(self._days) - 1)
        instant = max(time, int(self._opens[at]))
        return instant, instant - int(self._opens[self._days.searchsorted(self._days[at])])

    def closes_of(self, days: Ints) -> tuple[Flags, Ints]:
        """Whether each day has a session, and the last close by its end."""
        at = np.maximum(self._days.searchsorted(days, "right") - 1, 0)
        return self._days[at] == days, self._closes[at]

    def open_of(self, day: int) -> int:
        """The first open from that day on."""
        return int(self._opens[min(int(self._days.searchsorted(day)), len(self._days) - 1)])

    def session_after(self, day: int, count: int) -> int:
        at = int(self._sessions.searchsorted(day, "right")) + count - 1
        return int(self._sessions[min(at, len(self._sessions) - 1)])

    def sessions_through(self, days: Ints) -> Ints:
        return self._sessions.searchsorted(days, "right")

    @cached_property
    def _sessions(self) -> Ints:
        return np.unique(self._days)

    def _latest(self, times: Ints) -> Ints:
        return np.maximum(self._opens.searchsorted(times, "right") - 1, 0)

    def _coming(self, times: Ints) -> Ints:
        return np.minimum(self._closes.searchsorted(times, "right"), len(self._days) - 1)


_ALL_DAYS = np.arange(-26_000, 84_000)
ROUND_THE_CLOCK = Calendar(_ALL_DAYS * DAY, (_ALL_DAYS + 1) * DAY, _ALL_DAYS)
