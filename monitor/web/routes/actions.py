"""The routes that declare a split or a dividend, and correct a past close."""

import time

from aiohttp import web

from agents.messages.bounds import HIGHEST_PRICE, LOWEST_PRICE
from monitor.schemas import CorrectedClose, Declaration, Failure
from monitor.web.access import author_of
from monitor.web.responses import RefusedError, json_response
from monitor.web.roles import RISK_MANAGERS
from monitor.web.route import Route, decode_json, read_body
from monitor.web.service import Service
from riskcore.errors import SettingsError
from riskcore.markets.actions import Correction, corporate_action
from riskcore.names import is_name
from riskcore.times import DAY, parse_day


async def _known_symbol(service: Service, request: web.Request) -> str:
    symbol = request.match_info["symbol"]
    if not is_name(symbol) or await service.instrument(symbol) is None:
        raise RefusedError(
            404, "unknown_instrument", f"there is no instrument named {symbol[:80]!r}"
        )
    return symbol


async def _post_correction(service: Service, request: web.Request) -> web.Response:
    sent = decode_json(await read_body(request), CorrectedClose)
    symbol, day = await _known_symbol(service, request), parse_day(sent.date)
    if day is None or day > time.time_ns() // DAY + 1:  # some markets are a date ahead of UTC
        message = f"date is {sent.date[:20]!r}; write a past trading day, as 2024-03-14"
        raise RefusedError(400, "bad_body", message)
    lowest = -HIGHEST_PRICE if symbol in service.signed_symbols else LOWEST_PRICE
    if sent.price is not None and not lowest <= sent.price <= HIGHEST_PRICE:
        message = f"price is {sent.price:g}; write {lowest:g} to {HIGHEST_PRICE:g}, or null"
        raise RefusedError(400, "bad_body", message)
    await service.gateway.correct(
        Correction(symbol, day, sent.price), author_of(request, sent.reason)
    )
    return json_response(sent, 202)


async def _post_action(service: Service, request: web.Request) -> web.Response:
    sent = decode_json(await read_body(request), Declaration)
    symbol = await _known_symbol(service, request)
    try:
        action = corporate_action(symbol, sent.type, sent.date, sent.amount)
    except SettingsError as error:
        raise RefusedError(400, "bad_body", str(error)) from None
    await service.gateway.declare(action, author_of(request, sent.reason))
    return json_response(sent, 202)


ACTION_ROUTES = (
    Route(
        "POST",
        "/instruments/{symbol}/actions",
        "Declare a split or a dividend, before or after its ex-date",
        _post_action,
        {202: Declaration, 400: Failure, 404: Failure},
        body=Declaration,
        callers=RISK_MANAGERS,
    ),
    Route(
        "POST",
        "/instruments/{symbol}/corrections",
        "Mend or drop a past close",
        _post_correction,
        {202: CorrectedClose, 400: Failure, 404: Failure},
        body=CorrectedClose,
        callers=RISK_MANAGERS,
    ),
)
