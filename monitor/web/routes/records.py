"""The routes that give the daily records."""

import msgspec
from aiohttp import web

from monitor.schemas import BookHistory, Failure, RecordsOfDay
from monitor.web.responses import RefusedError, json_response
from monitor.web.roles import READERS
from monitor.web.route import Route, read_query
from monitor.web.service import Service
from riskcore.times import format_day, parse_day


class HistoryQuery(msgspec.Struct, forbid_unknown_fields=True):
    first: str = msgspec.field(default="", name="from")
    last: str = msgspec.field(default="", name="to")


class DayQuery(msgspec.Struct, forbid_unknown_fields=True):
    date: str = ""


async def _get_history(service: Service, request: web.Request) -> web.Response:
    book, query = request.match_info["book"], read_query(request, HistoryQuery)
    records = await service.records.of_book(book, _day("from", query.first), _day("to", query.last))
    return json_response({"book": book, "records": [*map(msgspec.Raw, records)]})


async def _get_records(service: Service, request: web.Request) -> web.Response:
    day, records = await service.records.of_day(_day("date", read_query(request, DayQuery).date))
    date = None if day is None else format_day(day)
    return json_response({"day": date, "records": [*map(msgspec.Raw, records)]})


def _day(name: str, text: str) -> int | None:
    if text and (day := parse_day(text)) is None:
        raise RefusedError(
            400, "bad_query", f"{name} is {text[:20]!r}; write a date, as 2027-03-19"
        )
    return day if text else None


RECORD_ROUTES = (
    Route(
        "GET",
        "/books/{book}/history",
        "A book's record of each trading day, oldest first",
        _get_history,
        {200: BookHistory, 400: Failure, 404: Failure},
        query=HistoryQuery,
        callers=READERS,
    ),
    Route(
        "GET",
        "/records",
        "Every book's record of one trading day",
        _get_records,
        {200: RecordsOfDay, 400: Failure},
        query=DayQuery,
        callers=READERS,
    ),
)
