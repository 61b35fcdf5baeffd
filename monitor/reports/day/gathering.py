"""Asking a monitor for all that a day's report shows."""

from dataclasses import dataclass, field
from typing import Any, get_args

from agents.storage.changes import ChangeType
from monitor.clients.monitor_client import MonitorClient
from monitor.errors import InputError, RunError
from monitor.reports.day.tree import detailed
from monitor.reports.day.wording import some
from riskcore.record.results import DayRecord
from riskcore.results import BookSnapshot


@dataclass
class Day:
    date: str
    records: list[DayRecord]
    simulated: bool = False
    problems: list[str] = field(default_factory=list)  # sentences on what could not be known
    histories: dict[str, list[DayRecord]] = field(default_factory=dict)  # of the detailed books
    snapshots: dict[str, BookSnapshot] = field(default_factory=dict)  # unless a later day is open
    audit: list[dict[str, Any]] = field(default_factory=list)
    unread_audit: str | None = None  # why

    @property
    def final(self) -> bool:
        return all(each.final for each in self.records)


async def read_day(client: MonitorClient, date: str | None) -> Day:
    found = await client.records(date)
    if found.day is None or not found.records:
        if date is None:
            raise RunError("the monitor has no open or recorded day; a day begins with a price")
        raise InputError(f"there is no record of {date}; leave --date out for the newest day")
    day = Day(found.day, found.records)
    conditions = await client.conditions()
    day.simulated = conditions.simulated
    if conditions.problems and not day.final:
        day.problems.append(f"The monitor is not ready: {some(conditions.problems)}.")
    return day


async def add_detail(client: MonitorClient, day: Day, is_newest: bool) -> None:
    """What only the page has."""
    for record in detailed(day.records):
        day.histories[record.book] = await client.history(record.book, last=day.date)
    try:
        for kind in get_args(ChangeType):  # one at a time, or the day's checks would come too
            day.audit += await client.audit(kind, first=day.date, last=day.date)
    except RunError as error:
        day.unread_audit = str(error)
    try:
        books = await client.books()
    except RunError as error:
        day.problems.append(f"Backtests and trading states are left out, because {error}.")
        return
    if is_newest or not day.final or all((each.day or "") <= day.date for each in books):
        day.snapshots = {each.book: each for each in books}
    if not day.final and (stale := [each.book for each in books if each.status == "stale"]):
        day.problems.append(f"The figures are stale now in {some(stale)}.")
