"""The routes that say where a book's risk comes from, and what shocks would cost it."""

import msgspec
from aiohttp import web

from agents.messages.requests import Query
from agents.shard.queries import AttributionQuery, StressQuery, StressRequest, TailQuery
from monitor.schemas import Failure
from monitor.web.responses import RefusedError, json_response
from monitor.web.roles import READERS
from monitor.web.route import Route, decode_body, decode_json, read_body, read_query
from monitor.web.service import Service
from riskcore.errors import SettingsError
from riskcore.explanation.attribution import Attribution
from riskcore.explanation.stress import StressReport, StressResult
from riskcore.explanation.tail import BookTail

_LARGEST_TEST = 2**20  # bytes
_FAILURES = dict.fromkeys((400, 404, 503), Failure)


async def _get_attribution(service: Service, request: web.Request) -> web.Response:
    return await _ask(service, request, "attribution", read_query(request, AttributionQuery))


async def _get_stress(service: Service, request: web.Request) -> web.Response:
    return await _ask(service, request, "stress_report", read_query(request, StressQuery))


async def _post_stress(service: Service, request: web.Request) -> web.Response:
    test = await decode_body(_read_test, await read_body(request))
    return await _ask(service, request, "stress", test)


async def _get_tail(service: Service, request: web.Request) -> web.Response:
    return await _ask(service, request, "tail", read_query(request, TailQuery))


def _read_test(body: bytes) -> StressRequest:
    if len(body) > _LARGEST_TEST:
        raise RefusedError(413, "too_large", f"a stress test is at most {_LARGEST_TEST:,} bytes")
    posted = decode_json(body, StressRequest)
    try:
        posted.test()
    except SettingsError as error:
        raise RefusedError(400, "bad_shock", str(error)) from None
    return posted


async def _ask(
    service: Service, request: web.Request, kind: str, arguments: msgspec.Struct
) -> web.Response:
    query = Query(request.match_info["book"], kind, msgspec.json.encode(arguments))
    return json_response(await service.ask(query))


EXPLANATION_ROUTES = (
    Route(
        "GET",
        "/books/{book}/tail",
        "A book's worst scenarios and the tail fitted to them",
        _get_tail,
        {200: BookTail, **_FAILURES},
        query=TailQuery,
        callers=READERS,
    ),
    Route(
        "GET",
        "/books/{book}/attribution",
        "Each position's part in a book's VaR and CVaR, and the best single hedge",
        _get_attribution,
        {200: Attribution, **_FAILURES},
        query=AttributionQuery,
        callers=READERS,
    ),
    Route(
        "GET",
        "/books/{book}/stress",
        "The configured stress tests, and the window's worst bars on today's positions",
        _get_stress,
        {200: StressReport, **_FAILURES},
        query=StressQuery,
        callers=READERS,
    ),
    Route(
        "POST",
        "/books/{book}/stress",
        "A book's loss under given shocks",
        _post_stress,
        {200: StressResult, 413: Failure, **_FAILURES},
        body=StressRequest,
        callers=READERS,
    ),
)
