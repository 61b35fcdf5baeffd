"""The report of a day, from the monitor to the file."""

from collections.abc import Iterator
from pathlib import Path

from monitor.clients.monitor_client import connect
from monitor.errors import InputError, printable
from monitor.reports.day.book import book_section
from monitor.reports.day.changes import audit_table
from monitor.reports.day.gathering import Day, add_detail, read_day
from monitor.reports.day.rows import write_records
from monitor.reports.day.summary import cautions, summary
from monitor.reports.day.tables import books_table, changes_table, limits_table
from monitor.reports.day.tree import MOST_LISTED, as_tree, detailed
from monitor.reports.day.wording import counted
from monitor.reports.destination import check_report_path
from monitor.reports.markup import Html, note, tag
from monitor.reports.page import write_plain_page
from riskcore.times import format_day, parse_day


async def write_report(url: str, date: str | None, path: Path) -> str:
    """Return a line that says what was written."""
    suffix = path.suffix.lower()
    if suffix not in (".html", ".csv"):
        raise InputError(f"cannot tell what to write to {path}; end its name with .html or .csv")
    if date is not None:
        if (number := parse_day(date)) is None:
            raise InputError(f"--date is {date[:20]!r}; write a date, as 2027-03-19")
        date = format_day(number)
    check_report_path(path, ())
    async with connect(url) as client:
        day = await read_day(client, date)
        if suffix == ".html":
            await add_detail(client, day, is_newest=date is None)
    if suffix == ".html":
        write_day_page(path, day)
    else:
        write_records(path, day.records, day.simulated)
    state = "" if day.final else ", which is not final"
    return printable(f"Wrote {path}: {counted(len(day.records), 'book')} on {day.date}{state}.")


def write_day_page(path: Path, day: Day) -> None:
    write_plain_page(path, f"Risk report, {day.date}", _body(day), "day.css")


def _body(day: Day) -> Iterator[Html]:
    tree, chosen = as_tree(day.records, MOST_LISTED), detailed(day.records)
    anchors = {each.book: f"book-{place}" for place, each in enumerate(chosen, 1)}
    yield from cautions(day)
    yield summary(day)
    yield tag("h2", "Books")
    yield from books_table(day, tree, anchors)
    yield tag("h2", "What changed since the day before")
    yield from changes_table(day, tree, anchors)
    yield tag("h2", "Limits")
    yield from limits_table(day.records)
    yield tag("h2", "Who changed what")
    yield from audit_table(day)
    yield tag("h2", "Each book")
    if len(chosen) < len(day.records):
        yield note(f"{len(chosen)} of {len(day.records):,} books: the firm, and then the worst.")
    for record in chosen:
        yield book_section(day, record, anchors[record.book])
