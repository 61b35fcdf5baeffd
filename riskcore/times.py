"""Instants and durations. Both are integer nanoseconds; instants count from 1970 in UTC."""

import re
from datetime import UTC, date, datetime, timedelta

MILLISECOND = 1_000_000
SECOND = 1_000 * MILLISECOND
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

# No market closes for longer.
LONGEST_CLOSURE = 10 * DAY
# An expiry is announced this long ahead.
EXPIRY_NOTICE = 7 * DAY
# A longer silence is a closure or an outage, and says nothing of a symbol's habits.
LONG_GAP = 2 * HOUR

# Before every instant, yet far enough from the end of int64 to subtract a day from.
NEVER = -(2**62)
FOREVER = 2**62

_UNITS = {"d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND, "ms": MILLISECOND}
_DURATION = re.compile(r"([0-9]{1,4})(ms|[smhd])")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def parse_duration(text: str) -> int:
    """Nanoseconds in a duration such as `500ms`, `30s`, `5m`, `1h` or `10d`."""
    match = _DURATION.fullmatch(text)
    if match is None:
        raise ValueError(f"{text!r} is not a duration; write one such as 30s, 5m, 1h or 1d")
    return int(match[1]) * _UNITS[match[2]]


def format_duration(duration: int) -> str:
    """The duration in the largest unit that divides it."""
    for name, unit in _UNITS.items():
        if duration % unit == 0:
            return f"{duration // unit}{name}"
    return f"{duration / MILLISECOND:g}ms"


def format_instant(instant: int) -> str:
    """ISO 8601 in UTC, to the millisecond."""
    moment = _EPOCH + timedelta(microseconds=int(instant) // 1_000)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def format_day(day: int) -> str:
    """The date of a day that is counted from 1970."""
    return format_instant(int(day) * DAY)[:10]


def parse_day(text: str) -> int | None:
    """None for anything but a date from 1901 to 2188."""
    try:
        day = (date.fromisoformat(text) - _EPOCH.date()).days
    except ValueError:
        return None
    return day if -25_000 < day < 80_000 else None
