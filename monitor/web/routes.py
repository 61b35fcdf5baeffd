"""Every route, in one table."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Annotated

import msgspec
from aiohttp import web

from agents.messages.json_ticks import Tick
from agents.messages.ticks import decode_ticks
from agents.metrics import CONTENT_TYPE
from monitor.bodies import Books, Events, Failure, Probe, Receipt
from monitor.web.openapi import openapi_document
from monitor.web.responses import RefusedError, json_response
from monitor.web.route import Route, read_body, read_query
from monitor.web.service import Service
from riskcore.engine.results import BookSnapshot, InstrumentSnapshot
from riskcore.names import is_name

_LARGEST_DECODED_ON_LOOP = 4096  # bytes


class EventsQuery(msgspec.Struct, forbid_unknown_fields=True):
    limit: Annotated[int, msgspec.Meta(ge=1, le=1000)] = 100
    book: str | None = None
    # The lookahead is an end of text that, unlike $, does not let a newline through.
    after: Annotated[str, msgspec.Meta(pattern=r"^[0-9]{1,19}(-[0-9]{1,19})?$(?!\n)")] | None = None


async def _post_ticks(service: Service, request: web.Request) -> web.Response:
    message = await read_body(request)
    batch = [message], [time.time_ns()], service.max_clock_skew
    # Submitted first, so that a monitor that is behind spends nothing on what it refuses.
    await service.submit_ticks(message)
    if len(message) <= _LARGEST_DECODED_ON_LOOP:
        decoded = decode_ticks(*batch)
    else:
        decoded = await asyncio.to_thread(decode_ticks, *batch)
    counts = decoded.rejected_counts
    receipt = Receipt(decoded.accepted, sum(counts.values()), counts, decoded.rejected)
    if receipt.accepted:
        return json_response(receipt, 202)
    receipt.error = "no_valid_ticks"
    receipt.message = receipt.errors[0].detail if receipt.errors else "the message holds no ticks"
    return json_response(receipt, 400)


async def _post_end(service: Service, _request: web.Request) -> web.Response:
    await service.finish_ticks()
    return json_response({}, 202)


async def _get_books(service: Service, _request: web.Request) -> web.Response:
    return _listing("books", await service.books())


async def _get_book(service: Service, request: web.Request) -> web.Response:
    return await _named("book", request.match_info["book"], service.book)


async def _get_instrument(service: Service, request: web.Request) -> web.Response:
    return await _named("instrument", request.match_info["symbol"], service.instrument)


async def _get_events(service: Service, request: web.Request) -> web.Response:
    query = read_query(request, EventsQuery)
    return _listing("events", await service.events(query.limit, query.book, query.after))


async def _get_metrics(service: Service, _request: web.Request) -> web.Response:
    return web.Response(body=await service.metrics(), headers={"Content-Type": CONTENT_TYPE})


async def _get_health(service: Service, _request: web.Request) -> web.Response:
    return _probe("unhealthy", service.health())


async def _get_readiness(service: Service, _request: web.Request) -> web.Response:
    return _probe("not_ready", service.readiness())


async def _get_openapi(_service: Service, _request: web.Request) -> web.Response:
    return json_response(openapi_document(ROUTES))


async def _get_home(_service: Service, _request: web.Request) -> web.Response:
    return web.Response(status=302, headers={"Location": "books"})


def _listing(key: str, items: list[bytes]) -> web.Response:
    return json_response({key: [msgspec.Raw(item) for item in items]})


async def _named(
    kind: str, name: str, find: Callable[[str], Awaitable[bytes | None]]
) -> web.Response:
    found = await find(name) if is_name(name) else None
    if found is None:
        raise RefusedError(404, f"unknown_{kind}", f"there is no {kind} named {name[:80]!r}")
    return json_response(found)


def _probe(code: str, problems: list[str]) -> web.Response:
    if problems:
        return json_response(Probe("failing", problems, code, "; ".join(problems)), 503)
    return json_response(Probe("ok", []))


_PROBED: dict[int, object] = {200: Probe, 503: Probe}

ROUTES: tuple[Route, ...] = (
    Route(
        "POST",
        "/ticks",
        "Send one tick, an array of ticks or a packed message",
        _post_ticks,
        {202: Receipt, 400: Receipt, 413: Failure, 429: Failure},
        body=Tick | list[Tick],
    ),
    Route("POST", "/ticks/end", "End a recording: close its last bar", _post_end, {202: dict}),
    Route("GET", "/books", "Every book's snapshot", _get_books, {200: Books}),
    Route(
        "GET", "/books/{book}", "One book's snapshot", _get_book, {200: BookSnapshot, 404: Failure}
    ),
    Route(
        "GET",
        "/instruments/{symbol}",
        "One instrument's price and volatility",
        _get_instrument,
        {200: InstrumentSnapshot, 404: Failure},
    ),
    Route("GET", "/events", "Events, oldest first", _get_events, {200: Events}, query=EventsQuery),
    Route("GET", "/metrics", "Prometheus metrics", _get_metrics, {200: str}),
    Route("GET", "/healthz", "Whether it is alive", _get_health, _PROBED, needs_token=False),
    Route("GET", "/readyz", "Whether it is ready", _get_readiness, _PROBED, needs_token=False),
    Route("GET", "/openapi.json", "This document", _get_openapi, {200: dict}),
    Route("GET", "/", "A redirect to /books", _get_home, {302: None}),
)
