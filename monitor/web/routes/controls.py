"""The routes of the kill switch and the audit, and the one that tells a caller who it is."""

from datetime import UTC, datetime
from typing import Annotated, Literal

import msgspec
from aiohttp import web

from agents.errors import LooseningError
from agents.messages.requests import BookTrading
from agents.storage.changes import ChangeType
from agents.storage.reader import AuditFilter
from monitor.schemas import Audit, Caller, Cursor, Failure, NewTradingState
from monitor.web.access import CALLER, author_of
from monitor.web.responses import RefusedError, json_response, list_response
from monitor.web.roles import EVERY_ROLE, GATEWAYS, READERS, RISK_MANAGERS
from monitor.web.route import Route, decode_json, read_body, read_query
from monitor.web.service import Service
from riskcore.times import DAY, MILLISECOND, parse_day


class AuditQuery(msgspec.Struct, forbid_unknown_fields=True):
    type: ChangeType | Literal["check", "release", ""] = ""
    book: str = ""
    first: str = msgspec.field(default="", name="from")
    last: str = msgspec.field(default="", name="to")
    after: Cursor | None = None
    limit: Annotated[int, msgspec.Meta(ge=1, le=1000)] = 1000


async def _put_trading(service: Service, request: web.Request) -> web.Response:
    sent = decode_json(await read_body(request), NewTradingState)
    book, author = request.match_info["book"], author_of(request, sent.reason)
    may_loosen = request[CALLER].role in RISK_MANAGERS
    try:
        return json_response(await service.set_trading(book, sent.state, author, may_loosen))
    except LooseningError as error:
        raise RefusedError(403, "forbidden", str(error)) from None


async def _get_audit(service: Service, request: web.Request) -> web.Response:
    query = read_query(request, AuditQuery)
    first, last = _instant("from", query.first, 0), _instant("to", query.last, DAY - 1)
    wanted = AuditFilter(query.type, query.book, first, last)
    return list_response("entries", await service.audit(wanted, query.after, query.limit))


async def _get_caller(_service: Service, request: web.Request) -> web.Response:
    return json_response(request[CALLER])


def _instant(name: str, text: str, into_day: int) -> int | None:
    """A date stands for that much into its day. Both are in UTC unless they give an offset."""
    if not text:
        return None
    if (day := parse_day(text)) is not None:
        return day * DAY + into_day
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or parse_day(moment.date().isoformat()) is None:
        advice = "write a date or an instant, as 2027-03-19 or 2027-03-19T14:30:00Z"
        raise RefusedError(400, "bad_query", f"{name} is {text[:40]!r}; {advice}")
    return round(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() * 1000) * MILLISECOND


CONTROL_ROUTES = (
    Route(
        "PUT",
        "/books/{book}/trading",
        "Halt a book and its descendants, let them only reduce, or resume",
        _put_trading,
        {200: BookTrading, 400: Failure, 403: Failure, 404: Failure},
        body=NewTradingState,
        callers=GATEWAYS,
    ),
    Route(
        "GET",
        "/audit",
        "Who changed what, when and why, oldest first",
        _get_audit,
        {200: Audit, 400: Failure},
        query=AuditQuery,
        callers=READERS,
    ),
    Route(
        "GET",
        "/whoami",
        "The name and role of the caller's token",
        _get_caller,
        {200: Caller},
        callers=EVERY_ROLE,
    ),
)
