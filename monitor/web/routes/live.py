"""The routes behind the desk page: pushed figures, and the day's chart."""

import asyncio
import time
from contextlib import suppress

import msgspec
from aiohttp import web

from agents.errors import UnavailableError
from monitor.schemas import Chart, Failure
from monitor.web.responses import RefusedError, json_response
from monitor.web.route import Route
from monitor.web.service import Service
from riskcore.times import format_instant

STREAMS = web.AppKey("streams", set[asyncio.Task[object]])

_PUSH_SECONDS = 0.5
_MOST_STREAMS = 100
_MOST_EVENTS = 500  # in one push
_HEADERS = {
    "Content-Type": "text/event-stream",
    "Cache-Control": "no-store",
    "X-Accel-Buffering": "no",
}


class _Cursor(msgspec.Struct):
    cursor: str


async def end_streams(app: web.Application) -> None:
    for stream in app[STREAMS]:
        stream.cancel()


async def _get_stream(service: Service, request: web.Request) -> web.StreamResponse:
    streams, task = request.app[STREAMS], asyncio.current_task()
    if task is None or len(streams) >= _MOST_STREAMS:
        raise RefusedError(429, "too_many_streams", f"{_MOST_STREAMS} streams are open already")
    response = web.StreamResponse(headers=_HEADERS)
    streams.add(task)
    try:
        await response.prepare(request)
        with suppress(ConnectionError):
            await _push(service, response)
    finally:
        streams.discard(task)
    return response


async def _push(service: Service, response: web.StreamResponse) -> None:
    cursor: str | None = None
    while True:
        books, problems = await service.current_books(), service.readiness()
        state = {
            "now": format_instant(time.time_ns()),
            "books": [msgspec.Raw(book) for book in books.values() if book],
            "missing": [name for name, book in books.items() if not book],
            "problems": problems,
            "simulated": service.simulated,
        }
        await _send(response, "books", state)
        with suppress(UnavailableError):
            events = await service.events(_MOST_EVENTS if cursor else 1, None, cursor)
            if events and cursor:
                await _send(response, "events", {"events": [msgspec.Raw(each) for each in events]})
            cursor = (
                msgspec.json.decode(events[-1], type=_Cursor).cursor if events else cursor or "0-0"
            )
        await asyncio.sleep(_PUSH_SECONDS)


async def _send(response: web.StreamResponse, name: str, data: object) -> None:
    await response.write(b"event: %s\ndata: %s\n\n" % (name.encode(), msgspec.json.encode(data)))


async def _get_chart(service: Service, request: web.Request) -> web.Response:
    return json_response(await service.chart(request.match_info["book"]))


LIVE_ROUTES = (
    Route(
        "GET", "/stream", "Server-sent events: `books` and new `events`", _get_stream, {200: str}
    ),
    Route(
        "GET",
        "/books/{book}/chart",
        "A book's P&L, VaR and breaches through its current day",
        _get_chart,
        {200: Chart, 404: Failure},
    ),
)
