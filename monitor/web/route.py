"""A route's description, from which both the router and the OpenAPI document are built."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TypeVar

import msgspec
from aiohttp import web

from agents.messages.limits import LARGEST_MESSAGE
from monitor.web.responses import RefusedError
from monitor.web.service import Service

_Query = TypeVar("_Query", bound=msgspec.Struct)


@dataclass(frozen=True, slots=True)
class Route:
    method: str
    path: str  # a {parameter} may hold slashes
    summary: str
    handler: Callable[[Service, web.Request], Awaitable[web.Response]]
    # The type of each status's JSON body; `str` is plain text and None is no body.
    responses: dict[int, object]
    body: object = None
    query: type[msgspec.Struct] | None = None
    needs_token: bool = True


def read_query(request: web.Request, shape: type[_Query]) -> _Query:
    try:
        return msgspec.convert(dict(request.query), shape, strict=False)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise RefusedError(400, "bad_query", str(error).replace("`$.", "`")) from None


async def read_body(request: web.Request) -> bytes:
    too_large = RefusedError(413, "too_large", f"a message is at most {LARGEST_MESSAGE:,} bytes")
    if (request.content_length or 0) > LARGEST_MESSAGE:
        raise too_large
    body = bytearray()
    try:
        # aiohttp inflates as it is read, so this bounds a compressed body too.
        async for chunk in request.content.iter_any():
            body += chunk
            if len(body) > LARGEST_MESSAGE:
                raise too_large
    except (web.RequestPayloadError, ConnectionError):
        message = "the body is cut short, or is not in its Content-Encoding"
        raise RefusedError(400, "bad_body", message) from None
    return bytes(body)
