"""A route's description, from which both the router and the OpenAPI document are built."""

import asyncio
import codecs
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import TypeVar

import msgspec
from aiohttp import web

from agents.messages.bounds import LARGEST_MESSAGE
from monitor.web.responses import RefusedError
from monitor.web.roles import Callers
from monitor.web.service import Service

_LARGEST_DECODED_ON_LOOP = 4096  # bytes

_Decoded = TypeVar("_Decoded")
_Query = TypeVar("_Query", bound=msgspec.Struct)


@dataclass(frozen=True, slots=True)
class Route:
    method: str
    path: str  # a {parameter} may hold slashes
    summary: str
    handler: Callable[[Service, web.Request], Awaitable[web.StreamResponse]]
    # The type of each status's JSON body; `str` is plain text and None is no body.
    responses: dict[int, object]
    body: object = None  # a JSON type, or a tuple of alternatives in which `str` is CSV
    query: type[msgspec.Struct] | None = None
    callers: Callers = field(kw_only=True)

    @property
    def bodies(self) -> tuple[object, ...]:
        if self.body is None:
            return ()
        return self.body if isinstance(self.body, tuple) else (self.body,)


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


async def decode_body(decode: Callable[[bytes], _Decoded], body: bytes) -> _Decoded:
    """A large body is decoded on a thread, so that other requests are served meanwhile."""
    if len(body) <= _LARGEST_DECODED_ON_LOOP:
        return decode(body)
    return await asyncio.to_thread(decode, body)


def decode_json(body: bytes, shape: type[_Decoded]) -> _Decoded:
    """A number may arrive as a string."""
    try:
        return msgspec.json.decode(body.removeprefix(codecs.BOM_UTF8), type=shape, strict=False)
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        cause = str(error).replace("`$.", "`")[:200]
        raise RefusedError(400, "bad_body", f"the body is not the JSON expected: {cause}") from None
