"""A route's description, from which both the router and the OpenAPI document are built."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TypeVar

import msgspec
from aiohttp import web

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
