"""The routes that show and replace a book's positions."""

from functools import partial

import msgspec
from aiohttp import web

from agents.messages.requests import Query
from monitor.errors import InputError
from monitor.files.positions import parse_positions
from monitor.schemas import Failure, NewPositions, Replacement
from monitor.web.responses import RefusedError, json_response
from monitor.web.route import Route, decode_body, decode_json, read_body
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
    book, read = request.match_info["book"], partial(_read, request.content_type == "text/csv")
    positions = await decode_body(read, await read_body(request))
    outcome = await service.gateway.replace_positions(book, positions)
    if reason := outcome.rejection:
        cause = _CAUSES.get(reason, "the book is gone")
        raise RefusedError(400, reason, f"the positions were not replaced: {cause}")
    replacement = Replacement(book, len(positions), outcome.applied)
    return json_response(replacement, 200 if outcome.applied else 202)


def _read(is_csv: bool, body: bytes) -> dict[str, float]:
    try:
        positions = parse_positions(body, "the body") if is_csv else _from_json(body)
        if len(positions) > _MOST_POSITIONS:
            raise InputError(f"a book is given at most {_MOST_POSITIONS:,} positions")
        check_positions(positions)
    except (InputError, SettingsError, RefusedError) as error:
        raise RefusedError(400, "bad_positions", str(error)) from None
    return positions


def _from_json(body: bytes) -> dict[str, float]:
    # A symbol may itself be named "positions", and its quantity is no object.
    inner = decode_json(body, dict[str, msgspec.Raw]).get("positions", b"")
    if bytes(inner).startswith((b"{", b"[")):
        return decode_json(body, NewPositions).positions
    return decode_json(body, dict[str, float])


POSITION_ROUTES = (
    Route(
        "GET",
        "/books/{book}/positions",
        "A book's live positions",
        _get_positions,
        {200: BookPositions, 404: Failure},
    ),
    Route(
        "PUT",
        "/books/{book}/positions",
        "Replace a book's own positions",
        _put_positions,
        {200: Replacement, 202: Replacement, 400: Failure, 404: Failure, 413: Failure},
        body=(NewPositions, dict[str, float], str),
    ),
)
