"""Each instrument's latest price, its last two closes, and how long it is usually silent."""

import math

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.kernel import kernel
from riskcore.records import Records, State, blank, restore
from riskcore.times import DAY, FOREVER, HOUR, LONG_GAP, NEVER, SECOND

MARK = np.dtype(
    [
        ("price", "f8"),
        ("time", "i8"),  # NEVER until it has ticked, though a fill may have given it a price
        ("day", "i8"),  # the trading day
        ("daily", "?"),  # it is that day's close
        ("outside", "i1"),  # as in a row
        ("fresh_at", "i8"),  # on the wall clock
        ("first", "f8"),  # its first tick ever
        ("close", "f8"),  # the last price from trading hours
        ("close_day", "i8"),
        ("previous", "f8"),  # the close before that day; after a gap, that day's first price
        ("previous_day", "i8"),  # after a gap, the day whose close is missing
        ("gap_day", "i8"),  # the last day that began with a gap
        ("dividend", "f8"),  # the last that was taken off those two closes
        ("dividend_day", "i8"),
        ("weekends", "?"),  # it has traded right through one
        # These three fade with the time that it is watched.
        ("silences", "f4", (3,)),  # the longest, in seconds, longest first
        ("watched", "f8"),  # seconds
        ("ticks", "f8"),
    ]
)

_DAYS = dict.fromkeys(("day", "close_day", "previous_day", "gap_day", "dividend_day"), NEVER)
_MEMORY = 40 * HOUR / SECOND
_JITTER = 1.1
_MOST_MEAN_GAPS = 200  # so that a few outages do not make silence usual for a busy symbol


def blank_marks(count: int) -> Records:
    prices = dict.fromkeys(("price", "first", "close", "previous"), np.nan)
    return blank(count, MARK, time=NEVER, fresh_at=NEVER, **prices, **_DAYS)


def restore_marks(state: State) -> Records:
    marks = restore(state, MARK, **_DAYS)
    if "day" not in state:
        marks["day"] = np.where(marks["time"] > NEVER, marks["time"] // DAY, NEVER)
    if "close" not in state:  # format 1 took no price from closed hours
        marks["close"], marks["close_day"] = marks["price"], marks["day"]
        marks["first"] = marks["previous"]
    return marks


def new_watch(last: int = NEVER) -> Ints:
    """The last day on which the feed gave any price, and the last session that it missed."""
    return np.array([last, NEVER], np.int64)


def usual_silences(marks: Records) -> Floats:
    """In seconds: the third longest of late, and as much again as that is above the mean gap."""
    mean_gaps, third = marks["watched"] / np.maximum(marks["ticks"], 1), marks["silences"][:, 2]
    allowed = _JITTER * third + np.maximum(third - mean_gaps, 0)
    usual: Floats = np.minimum(allowed, _MOST_MEAN_GAPS * mean_gaps)
    return usual


def day_opening_prices(marks: Records, days: Ints) -> Floats:
    """The prices that P&L starts from, for each instrument on its own trading day."""
    return np.where(marks["close_day"] >= days, marks["previous"], marks["close"])


def day_dividends(marks: Records, days: Ints) -> Floats:
    """What has been taken off each opening price."""
    since = np.where(marks["close_day"] >= days, marks["previous_day"], marks["close_day"])
    return np.where(marks["dividend_day"] > since, marks["dividend"], 0.0)


def mark_at_fill(mark: np.void, price: float, day: int) -> None:
    """For an instrument that has never ticked."""
    if math.isnan(mark["close"]):
        mark["previous"] = price
    elif day > mark["close_day"]:
        mark["previous"], mark["previous_day"] = mark["close"], mark["close_day"]
    mark["price"] = mark["close"] = price
    mark["day"] = mark["close_day"] = day


def amend_close(mark: np.void, day: int, price: float) -> None:
    """Take the true close of a day that is over, where the mark still rests on that day."""
    if day == mark["close_day"]:
        if mark["price"] == mark["close"]:
            mark["price"] = price
        mark["close"] = price
    elif mark["previous_day"] <= day < mark["close_day"]:
        mark["previous"], mark["previous_day"] = price, day


@kernel
def update_marks(marks: Records, rows: Records, watch: Ints) -> int:
    """Return the number of gaps: moves across sessions that the whole feed missed. A gap is in
    no day's P&L."""
    gaps = 0
    for index in range(len(rows)):
        row = rows[index]
        mark, day, preceding = marks[row["instrument"]], row["day"], row["preceding"]
        if preceding == NEVER:
            mark["weekends"] |= day % 7 == 3 and mark["day"] == day - 1  # a Sunday
            preceding = day - 1 if mark["weekends"] else _two_weekdays_before(day)
        if watch[0] < preceding:
            watch[1] = preceding
        watch[0] = max(watch[0], day)
        if mark["time"] == NEVER:
            mark["first"] = row["first"]
        is_first = math.isnan(mark["close"])
        if is_first or mark["close_day"] < min(preceding, watch[1]):
            mark["gap_day"] = NEVER if is_first or mark["time"] == NEVER else day
            gaps += mark["gap_day"] == day
            mark["previous"] = mark["close"] = row["first"]
            mark["previous_day"], mark["close_day"] = preceding, day
        elif mark["outside"] and preceding >= mark["day"] + mark["outside"] - 1:
            # The session that its last price was part of has passed with no other.
            mark["close"], mark["close_day"] = mark["price"], preceding
        mark["outside"] = row["outside"]
        if not row["outside"]:
            if day > mark["close_day"]:
                mark["previous"], mark["previous_day"] = mark["close"], mark["close_day"]
            mark["close"], mark["close_day"] = row["last"], day
            if row["span"] < DAY:
                _learn_silences(mark, row)
        mark["price"], mark["time"] = row["last"], row["time"]
        mark["day"], mark["daily"] = day, row["span"] >= DAY
        # A live price ages from its own time, so a delayed feed shows. A replayed one cannot.
        replayed = row["time"] + DAY < row["arrival"] < FOREVER
        mark["fresh_at"] = row["arrival"] if replayed else min(row["time"], row["arrival"])
    return gaps


@kernel
def _two_weekdays_before(day: int) -> int:
    """With no calendar, one missing weekday may have been a holiday."""
    for _ in range(2):
        day -= 1
        while day % 7 == 2 or day % 7 == 3:
            day -= 1
    return day


@kernel
def _learn_silences(mark: np.void, row: np.void) -> None:
    gap = row["first_time"] - max(mark["time"], row["opened"])
    known = mark["time"] > NEVER and not mark["daily"] and SECOND < gap <= LONG_GAP
    before = gap / SECOND if known else 0.0
    elapsed = before + max(row["time"] - row["first_time"], 0) / SECOND
    fading, longest, own = math.exp(-elapsed / _MEMORY), mark["silences"], row["silences"]
    mark["watched"] = mark["watched"] * fading + elapsed
    mark["ticks"] = mark["ticks"] * fading + row["count"]
    for rank in range(3):
        longest[rank] *= fading
    for seconds in (before, np.float64(own[0]), np.float64(own[1]), np.float64(own[2])):
        for rank in range(3):
            if seconds > longest[rank]:
                longest[rank], seconds = seconds, longest[rank]
