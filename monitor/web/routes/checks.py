"""The routes of the pre-trade check and its reservations."""

import msgspec
from aiohttp import web

from agents.messages.fills import is_id
from agents.messages.rejections import excerpt
from agents.messages.requests import Cancel, Order
from monitor.schemas import Cancellation, Failure
from monitor.web.access import CALLER, require
from monitor.web.responses import RefusedError, json_response
from monitor.web.roles import GATEWAYS, READERS
from monitor.web.route import Route, decode_body, decode_json, read_body
from monitor.web.service import Service
from riskcore.limits.decisions import Decision, denial


async def _post_check(service: Service, request: web.Request) -> web.Response:
    # A path need not be valid Unicode, and the audit stream must be.
    book = excerpt(request.match_info["book"].encode(errors="replace"))
    by = request[CALLER].name
    try:
        order = await decode_body(lambda body: decode_json(body, Order), await read_body(request))
    except RefusedError as error:
        decision = denial("bad_request", str(error))
        return json_response(await service.gateway.deny(book, None, decision, by), 400)
    if order.reserve:
        require(request, GATEWAYS)
    return json_response(await service.gateway.check(book, order, by))


async def _delete_reservation(service: Service, request: web.Request) -> web.Response:
    book, identifier = request.match_info["book"], request.match_info["id"]
    if is_id(identifier) and msgspec.json.decode(await service.ask(Cancel(book, identifier))):
        return json_response(Cancellation(book, identifier))
    message = f"{identifier[:80]!r} is not reserved; it may have filled or timed out"
    raise RefusedError(404, "unknown_reservation", message)


CHECK_ROUTES = (
    Route(
        "POST",
        "/books/{book}/check",
        "Test trades against the limits of the book and its parents",
        _post_check,
        {200: Decision, 400: Decision},
        body=Order,
        callers=READERS,
    ),
    Route(
        "DELETE",
        "/books/{book}/reservations/{id}",
        "Free the headroom that an order reserved",
        _delete_reservation,
        {200: Cancellation, 404: Failure},
        callers=GATEWAYS,
    ),
)
