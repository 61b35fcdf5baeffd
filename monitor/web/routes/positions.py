"""The routes that show and replace a book's positions."""

import asyncio
from functools import partial

import msgspec
from aiohttp import web

from agents.messages.requests import Query
from monitor.errors import InputError
from monitor.files.advice import as_query
from monitor.files.options import PositionOptions, parse_conditions
from monitor.files.positions.reading import Holdings, parse_positions
from monitor.schemas import Failure, NewPositions, PositionsQuery, Replacement
from monitor.web.access import author_of
from monitor.web.responses import RefusedError, json_response
from monitor.web.roles import READERS, RISK_MANAGERS
from monitor.web.route import Route, decode_body, decode_json, read_body, read_query
from monitor.web.service import Service
from riskcore.books.settings import check_positions
from riskcore.errors import SettingsError
from riskcore.live.positions import BookPositions

_MOST_POSITIONS = 10_000

_CAUSES = {
    "expired": "an instrument among them has expired",
    "too_many_symbols": "they would bring in more than feed.max_symbols symbols",
}


async def _get_positions(service: Service, request: web.Request) -> web.Response:
    return json_response(await service.ask(Query(request.match_info["book"], "positions")))


async def _put_positions(service: Service, request: web.Request) -> web.Response:
    book = request.match_info["book"]
    options = _file_options(request) if request.content_type == "text/csv" else None
    read, body = partial(_read, options), await read_body(request)
    # Even a small file takes too long to read between two checks.
    holdings, why = await (asyncio.to_thread(read, body) if options else decode_body(read, body))
    author = author_of(request, why or request.query.get("reason"))
    outcome = await service.gateway.replace_positions(book, holdings.positions, author)
    if reason := outcome.rejection:
        cause = _CAUSES.get(reason, "the book is gone")
        raise RefusedError(400, reason, f"the positions were not replaced: {cause}")
    replacement = Replacement(book, len(holdings.positions), outcome.applied, holdings.notes)
    return json_response(replacement, 200 if outcome.applied else 202)


def _file_options(request: web.Request) -> PositionOptions:
    given = msgspec.structs.asdict(read_query(request, PositionsQuery))
    del given["reason"]
    given["section"] = tuple(request.query.getall("section", ()))
    try:
        for key in ("where", "skip"):
            given[key] = parse_conditions(key, request.query.getall(key, ()))
        return PositionOptions(**given)
    except SettingsError as error:
        raise RefusedError(400, "bad_query", str(error)) from None


def _read(options: PositionOptions | None, body: bytes) -> tuple[Holdings, str | None]:
    """With any reason that the body gives."""
    try:
        if options is None:
            sent = _from_json(body)
            holdings, reason = Holdings(sent.positions), sent.reason
        else:
            holdings, reason = parse_positions(body, "the body", options, as_query), None
        if len(holdings.positions) > _MOST_POSITIONS:
            raise InputError(f"a book is given at most {_MOST_POSITIONS:,} positions")
        check_positions(holdings.positions)
    except (InputError, SettingsError, RefusedError) as error:
        raise RefusedError(400, "bad_positions", str(error)) from None
    return holdings, reason


def _from_json(body: bytes) -> NewPositions:
    # A symbol may itself be named "positions", and its quantity is no object.
    inner = decode_json(body, dict[str, msgspec.Raw]).get("positions", b"")
    if bytes(inner).startswith((b"{", b"[")):
        return decode_json(body, NewPositions)
    return NewPositions(decode_json(body, dict[str, float]))


POSITION_ROUTES = (
    Route(
        "GET",
        "/books/{book}/positions",
        "A book's live positions",
        _get_positions,
        {200: BookPositions, 404: Failure},
        callers=READERS,
    ),
    Route(
        "PUT",
        "/books/{book}/positions",
        "Replace a book's own positions",
        _put_positions,
        {200: Replacement, 202: Replacement, 400: Failure, 404: Failure, 413: Failure},
        body=(NewPositions, dict[str, float], str),
        query=PositionsQuery,
        callers=RISK_MANAGERS,
    ),
)
