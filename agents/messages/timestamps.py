"""Timestamps in every form that a tick may use, read to the nanosecond.

msgspec's own parser rounds to microseconds, which can move a tick into the next bar.
"""

from collections.abc import Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

from riskcore.arrays import Ints
from riskcore.kernel import kernel
from riskcore.times import NEVER, SECOND

_Text = NDArray[np.uint8]

FAR_FUTURE = 2**63 - 1
_LAST_SECOND = FAR_FUTURE // SECOND - 1
_QUOTE, _BACKSLASH, _COMMA, _DOT, _COLON, _PLUS, _MINUS, _SPACE, _ZERO = b'"\\,.:+- 0'
_E, _T, _Z = b"etz"
_LOWER_CASE = 0x20  # the bit that makes a letter so


def parse_timestamps(stamps: Sequence[int | float | str]) -> Ints:
    """Nanoseconds since 1970: NEVER for what is unreadable, FAR_FUTURE for what overflows."""
    # Encoding is the quickest way to get mixed values into one buffer, and it keeps their digits.
    text = np.frombuffer(msgspec.json.encode(stamps), np.uint8)
    times = np.empty(len(stamps), np.int64)
    _parse_array(text, times)
    return times


@kernel
def _parse_array(text: _Text, times: Ints) -> None:
    at = 1
    for row in range(len(times)):
        quoted = int(text[at] == _QUOTE)
        start = end = at + quoted
        closer = _QUOTE if quoted else _COMMA
        while end < len(text) - 1 and text[end] != closer:
            end += 2 if text[end] == _BACKSLASH else 1
        at = end + quoted + 1
        if end - start >= 10 and (text[start + 4] == _MINUS or text[start + 8] | _LOWER_CASE == _T):
            times[row] = _parse_iso(text, start, end)
        else:
            times[row] = _parse_epoch(text, start, end)


@kernel
def _skip_digits(text: _Text, at: int, end: int) -> int:
    while at < end and _ZERO <= text[at] <= _ZERO + 9:
        at += 1
    return at


@kernel
def _skip(text: _Text, at: int, end: int, separator: int) -> int:
    return at + 1 if at < end and text[at] == separator else at


@kernel
def _number(text: _Text, at: int, end: int, width: int) -> int:
    """The value of exactly `width` digits, or -1."""
    if at + width > end:
        return -1
    value = 0
    for place in range(at, at + width):
        if not _ZERO <= text[place] <= _ZERO + 9:
            return -1
        value = value * 10 + (text[place] - _ZERO)
    return value


@kernel
def _parse_epoch(text: _Text, start: int, end: int) -> int:
    """Nine to eleven whole digits are seconds, and each three more are the next finer unit."""
    point = last = _skip_digits(text, start, end)
    if point < end and text[point] == _DOT:
        last = _skip_digits(text, point + 1, end)
    whole_digits = point - start
    if last < end:
        at = _skip(text, last + 1, end, _PLUS)
        exponent = _number(text, at, end, end - at) if 1 <= end - at <= 3 else -1
        if text[last] | _LOWER_CASE != _E or exponent < 0:
            return NEVER
        whole_digits += exponent
    if not 9 <= whole_digits <= 20 or point == start or text[start] == _ZERO:
        return NEVER
    time, at = 0, start
    for _ in range(18 + whole_digits % 3):
        if time >= FAR_FUTURE // 10:
            return FAR_FUTURE
        if at == point:
            at += 1
        time = time * 10 + (_number(text, at, last, 1) if at < last else 0)
        at += 1
    return time


@kernel
def _parse_iso(text: _Text, at: int, end: int) -> int:
    year = _number(text, at, end, 4)
    at = _skip(text, at + 4, end, _MINUS)
    month = _number(text, at, end, 2)
    at = _skip(text, at + 2, end, _MINUS)
    day = _number(text, at, end, 2)
    at += 2
    if year < 1800 or not 1 <= month <= 12 or day < 1:
        return NEVER
    days = _days_before(year, month) + day - 1
    if days >= _days_before(year + month // 12, month % 12 + 1):
        return NEVER
    clock = 0
    if at < end:
        if text[at] != _SPACE and text[at] | _LOWER_CASE != _T:
            return NEVER
        clock = _parse_clock(text, at + 1, end)
        if clock == NEVER:
            return NEVER
    if days * 86_400 + clock // SECOND > _LAST_SECOND:
        return FAR_FUTURE
    return days * 86_400 * SECOND + clock


@kernel
def _days_before(year: int, month: int) -> int:
    """Days from 1970 to the first of the month, counting years from March so leap days are last."""
    years = year - 1 if month < 3 else year
    leap_days = years // 4 - years // 100 + years // 400
    return 365 * years + leap_days + (153 * ((month + 9) % 12) + 2) // 5 - 719_468


@kernel
def _parse_clock(text: _Text, at: int, end: int) -> int:
    """Nanoseconds from midnight UTC for HH:MM[:SS[.fraction]][zone]."""
    hour = _number(text, at, end, 2)
    at = _skip(text, at + 2, end, _COLON)
    minute = _number(text, at, end, 2)
    at += 2
    second = fraction = 0
    if at < end and _ZERO <= text[at] <= _COLON:
        at = _skip(text, at, end, _COLON)
        second = _number(text, at, end, 2)
        at += 2
        if at < end and (text[at] == _DOT or text[at] == _COMMA):
            last = _skip_digits(text, at + 1, end)
            width = min(last - at - 1, 9)
            if width == 0:
                return NEVER
            fraction = _number(text, at + 1, end, width) * 10 ** (9 - width)
            at = last
    if not (0 <= hour < 24 and 0 <= minute < 60 and 0 <= second <= 60):
        return NEVER
    offset = _parse_zone(text, _skip(text, at, end, _SPACE), end)
    if offset == NEVER:
        return NEVER
    return ((hour * 60 + minute - offset) * 60 + second) * SECOND + fraction


@kernel
def _parse_zone(text: _Text, at: int, end: int) -> int:
    """Minutes east of UTC."""
    if at == end or (at + 1 == end and text[at] | _LOWER_CASE == _Z):
        return 0
    if text[at] != _PLUS and text[at] != _MINUS:
        return NEVER
    hours, minutes = _number(text, at + 1, end, 2), 0
    if at + 3 < end:
        last_two = _skip(text, at + 3, end, _COLON)
        minutes = _number(text, last_two, end, 2) if last_two + 2 == end else -1
    if not (0 <= hours < 24 and 0 <= minutes < 60):
        return NEVER
    return (hours * 60 + minutes) * (1 if text[at] == _PLUS else -1)
