"""The route that declares a split or a dividend."""

from aiohttp import web

from monitor.schemas import Declaration, Failure
from monitor.web.responses import RefusedError, json_response
from monitor.web.route import Route, decode_json, read_body
from monitor.web.service import Service
from riskcore.errors import SettingsError
from riskcore.markets.actions import corporate_action
from riskcore.names import is_name


async def _post_action(service: Service, request: web.Request) -> web.Response:
    symbol, sent = request.match_info["symbol"], decode_json(await read_body(request), Declaration)
    if not is_name(symbol) or await service.instrument(symbol) is None:
        raise RefusedError(
            404, "unknown_instrument", f"there is no instrument named {symbol[:80]!r}"
        )
    try:
        action = corporate_action(symbol, sent.type, sent.date, sent.amount)
    except SettingsError as error:
        raise RefusedError(400, "bad_body", str(error)) from None
    await service.gateway.declare(action)
    return json_response(sent, 202)


ACTION_ROUTES = (
    Route(
        "POST",
        "/instruments/{symbol}/actions",
        "Declare a split or a dividend, before or after its ex-date",
        _post_action,
        {202: Declaration, 400: Failure, 404: Failure},
        body=Declaration,
    ),
)
