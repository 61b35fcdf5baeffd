"""Each instrument's latest price, how old it is, and where its day began."""

import numpy as np

from riskcore.arrays import Floats
from riskcore.kernel import kernel
from riskcore.markets.schedule import Schedule
from riskcore.records import Records, blank
from riskcore.times import DAY, FOREVER, LONGEST_CLOSURE, NEVER

MARK = np.dtype(
    [
        ("price", "f8"),
        ("time", "i8"),
        ("day", "i8"),  # the trading day
        ("daily", "?"),  # it is that day's close
        ("fresh_at", "i8"),  # on the wall clock
        ("previous", "f8"),  # the last price before its day, or else its first ever
    ]
)


def blank_marks(count: int) -> Records:
    return blank(count, MARK, price=np.nan, time=NEVER, day=NEVER, fresh_at=NEVER, previous=np.nan)


@kernel
def update_marks(marks: Records, rows: Records) -> None:
    for index in range(len(rows)):
        row = rows[index]
        mark = marks[row["instrument"]]
        if mark["time"] == NEVER:
            mark["previous"] = row["first"]
        elif row["day"] > mark["day"]:
            mark["previous"] = mark["price"]
        mark["price"], mark["time"] = row["last"], row["time"]
        mark["day"], mark["daily"] = row["day"], row["span"] >= DAY
        # A live price ages from its own time, so a delayed feed shows. A replayed one cannot.
        replayed = row["time"] + DAY < row["arrival"] < FOREVER
        mark["fresh_at"] = row["arrival"] if replayed else min(row["time"], row["arrival"])


def current_day(marks: Records, schedule: Schedule, now: int | None) -> int:
    """The day of the newest price; but the wall clock's, if that price came live and lately."""
    if len(marks) == 0 or (newest := marks[marks["time"].argmax()])["time"] == NEVER:
        return NEVER
    time = int(newest["time"])
    if now is not None and newest["fresh_at"] <= time and 0 <= now - time <= LONGEST_CLOSURE:
        # Before the open, a fill already belongs to the coming session.
        return max(schedule.day_of(now), schedule.session_today(now))
    return int(newest["day"]) if newest["daily"] else schedule.day_of(time)


def day_opening_prices(marks: Records, day: int) -> Floats:
    """The prices that P&L on the given trading day starts from."""
    return np.where(marks["day"] >= day, marks["previous"], marks["price"])
