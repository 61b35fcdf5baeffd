"""The routes behind the desk page: pushed figures, and the day's chart."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from typing import Literal

import msgspec
from aiohttp import web

from agents.errors import UnavailableError
from monitor.schemas import Chart, Failure
from monitor.web.desk_table import DeskTable
from monitor.web.responses import RefusedError, json_response
from monitor.web.roles import READERS
from monitor.web.route import Route, read_query
from monitor.web.service import Service
from monitor.web.slices import json_list, slices
from riskcore.names import is_name
from riskcore.times import format_instant

STREAMS = web.AppKey("streams", set[asyncio.Task[object]])
DESK_TABLE = web.AppKey("desk_table", DeskTable)

_PUSH_SECONDS = 0.5
_MOST_STREAMS = 100
_MOST_EVENTS = 500  # in one push
_HEADERS = {
    "Content-Type": "text/event-stream",
    "Cache-Control": "no-store",
    "X-Accel-Buffering": "no",
}


class StreamQuery(msgspec.Struct):
    view: Literal["books", "desk"] = "books"
    book: str | None = None  # whose whole snapshot the desk view carries


class _Cursor(msgspec.Struct):
    cursor: str


async def end_streams(app: web.Application) -> None:
    for stream in app[STREAMS]:
        stream.cancel()


async def _get_stream(service: Service, request: web.Request) -> web.StreamResponse:
    query = read_query(request, StreamQuery)
    streams, task = request.app[STREAMS], asyncio.current_task()
    if task is None or len(streams) >= _MOST_STREAMS:
        raise RefusedError(429, "too_many_streams", f"{_MOST_STREAMS} streams are open already")
    if query.view == "desk":
        pushes = _desk_pushes(service, request.app[DESK_TABLE], query.book)
    else:
        pushes = _whole_pushes(service)
    response = web.StreamResponse(headers=_HEADERS)
    streams.add(task)
    try:
        await response.prepare(request)
        with suppress(ConnectionError):
            await _push(service, response, query.view, pushes)
    finally:
        streams.discard(task)
    return response


async def _whole_pushes(service: Service) -> AsyncIterator[list[bytes]]:
    while True:
        books = await service.current_books()
        missing = [name for name, book in books.items() if not book]
        before = _open_object(service, missing=missing) + b',"books":'
        yield json_list(before, [book for book in books.values() if book], b"}")


async def _desk_pushes(
    service: Service, tables: DeskTable, name: str | None
) -> AsyncIterator[list[bytes]]:
    """A table goes once. The pushes between tables renew the open book, and show a live monitor."""
    sent = None
    while True:
        table, book = await tables.latest(), None
        if name and is_name(name):
            with suppress(UnavailableError):
                book = await service.book(name)
        before = _open_object(service, book=msgspec.Raw(book or b"null"))
        yield [before, b"}"] if table is sent else [before, b',"table":', table, b"}"]
        sent = table


def _open_object(service: Service, **fields: object) -> bytes:
    """What every push says, and `fields`, as JSON without the closing brace."""
    state = {
        "now": format_instant(time.time_ns()),
        "problems": service.readiness(),
        "simulated": service.simulated,
        "sources": service.sources(),
    }
    return msgspec.json.encode(state | fields)[:-1]


async def _push(
    service: Service, response: web.StreamResponse, name: str, pushes: AsyncIterator[list[bytes]]
) -> None:
    cursor: str | None = None
    async for parts in pushes:
        await _send(response, name, parts)
        with suppress(UnavailableError):
            events = await service.events(_MOST_EVENTS if cursor else 1, None, cursor)
            if events and cursor:
                await _send(response, "events", json_list(b'{"events":', events, b"}"))
            cursor = (
                msgspec.json.decode(events[-1], type=_Cursor).cursor if events else cursor or "0-0"
            )
        await asyncio.sleep(_PUSH_SECONDS)


async def _send(response: web.StreamResponse, name: str, parts: Sequence[bytes]) -> None:
    async for each in slices([b"event: %s\ndata: " % name.encode(), *parts, b"\n\n"]):
        await response.write(each)


async def _get_chart(service: Service, request: web.Request) -> web.Response:
    return json_response(await service.chart(request.match_info["book"]))


LIVE_ROUTES = (
    Route(
        "GET",
        "/stream",
        "Server-sent events: `books`, or the lighter `desk`, and new `events`",
        _get_stream,
        {200: str},
        query=StreamQuery,
        callers=READERS,
    ),
    Route(
        "GET",
        "/books/{book}/chart",
        "A book's P&L, VaR and breaches through its current day",
        _get_chart,
        {200: Chart, 404: Failure},
        callers=READERS,
    ),
)
