"""The routes that give published figures and events."""

from collections.abc import Awaitable, Callable
from typing import Annotated

import msgspec
from aiohttp import web

from monitor.schemas import Books, Cursor, Events, Failure
from monitor.web.responses import RefusedError, json_response, list_response
from monitor.web.roles import READERS
from monitor.web.route import Route, read_query
from monitor.web.service import Service
from riskcore.names import is_name
from riskcore.results import BookSnapshot, InstrumentSnapshot


class EventsQuery(msgspec.Struct, forbid_unknown_fields=True):
    limit: Annotated[int, msgspec.Meta(ge=1, le=1000)] = 100
    book: str | None = None
    after: Cursor | None = None


async def _get_books(service: Service, _request: web.Request) -> web.Response:
    return list_response("books", await service.books())


async def _get_book(service: Service, request: web.Request) -> web.Response:
    return await _named("book", request.match_info["book"], service.book)


async def _get_instrument(service: Service, request: web.Request) -> web.Response:
    return await _named("instrument", request.match_info["symbol"], service.instrument)


async def _get_events(service: Service, request: web.Request) -> web.Response:
    query = read_query(request, EventsQuery)
    return list_response("events", await service.events(query.limit, query.book, query.after))


async def _named(
    kind: str, name: str, find: Callable[[str], Awaitable[bytes | None]]
) -> web.Response:
    found = await find(name) if is_name(name) else None
    if found is None:
        raise RefusedError(404, f"unknown_{kind}", f"there is no {kind} named {name[:80]!r}")
    return json_response(found)


FIGURE_ROUTES = (
    Route("GET", "/books", "Every book's snapshot", _get_books, {200: Books}, callers=READERS),
    Route(
        "GET",
        "/books/{book}",
        "One book's snapshot",
        _get_book,
        {200: BookSnapshot, 404: Failure},
        callers=READERS,
    ),
    Route(
        "GET",
        "/instruments/{symbol}",
        "One instrument's price and volatility",
        _get_instrument,
        {200: InstrumentSnapshot, 404: Failure},
        callers=READERS,
    ),
    Route(
        "GET",
        "/events",
        "Events, oldest first",
        _get_events,
        {200: Events},
        query=EventsQuery,
        callers=READERS,
    ),
)
