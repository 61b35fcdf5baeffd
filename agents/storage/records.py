"""The daily records. Each book has a stream whose ids are the days, so a day is written once."""

from collections.abc import Sequence
from typing import cast

import msgspec

from agents.storage import keys
from agents.storage.connection import Connection
from agents.storage.store import OutboxEntry
from riskcore.record.results import DayRecord
from riskcore.times import parse_day

_DAYS_BEFORE_1970 = 100_000  # an id is positive

_Entries = list[tuple[bytes, dict[bytes, bytes]]]


def record_entry(record: DayRecord) -> OutboxEntry:
    day = parse_day(record.day)
    assert day is not None
    return OutboxEntry(keys.record(record.book), "", msgspec.json.encode(record), place=_id(day))


async def read_history(
    connection: Connection, book: str, first: int | None, last: int | None
) -> list[bytes]:
    """Oldest first."""
    low, high = "-" if first is None else _id(first), "+" if last is None else _id(last)
    async with connection.guarded() as client:
        entries = cast(_Entries, await client.xrange(keys.record(book), low, high))
    return [fields[b"data"] for _, fields in entries]


async def read_day(
    connection: Connection, books: Sequence[str], day: int | None
) -> tuple[int | None, list[bytes]]:
    """Those of the books that have a record of that day, or else of the last day that any has."""
    low, high = ("-", "+") if day is None else (_id(day), _id(day))
    async with connection.guarded() as client, client.pipeline(transaction=False) as pipeline:
        for book in books:
            pipeline.xrevrange(keys.record(book), high, low, 1)
        found = [entry for entries in await pipeline.execute() for entry in entries]
    days = [int(place.partition(b"-")[0]) - _DAYS_BEFORE_1970 for place, _ in found]
    day = max(days, default=day)
    return day, [
        fields[b"data"] for (_, fields), own in zip(found, days, strict=True) if own == day
    ]


def _id(day: int) -> str:
    return f"{max(day + _DAYS_BEFORE_1970, 0)}-1"
