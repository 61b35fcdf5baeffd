"""Who may call: whoever has the token or, without one, anything but another site's web page."""

import hmac
import ipaddress
import os
from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from monitor.errors import InputError
from monitor.web.responses import RefusedError
from monitor.web.route import Route

READ_ONLY = web.RequestKey("read_only", bool)


@dataclass(frozen=True, slots=True)
class Tokens:
    full: str | None = None
    read_only: str | None = None


def tokens_for(host: str) -> Tokens:
    """The tokens in the environment. Refuses a monitor that anyone on the network could use."""
    names = ("TAILWATCH_TOKEN", "TAILWATCH_READ_TOKEN")
    full, read_only = (os.environ.get(name, "").strip() or None for name in names)
    if read_only and full in (None, read_only):
        raise InputError("TAILWATCH_READ_TOKEN needs a TAILWATCH_TOKEN that differs from it")
    if not full and not is_loopback(host.strip("[]")):
        raise InputError(f"--host {host} is open to other machines; set TAILWATCH_TOKEN first")
    return Tokens(full, read_only)


def guard(tokens: Tokens, routes: Mapping[object, Route], loopback: bool) -> Middleware:
    """`routes` gives the route of each handler."""

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        route = routes.get(request.match_info.handler)
        if not tokens.full:
            if loopback:
                _require_local_host(request)
            _require_same_origin(request)
        elif (route is None or route.needs_token) and not _carries(request, tokens.full):
            if not (tokens.read_only and _carries(request, tokens.read_only)):
                message = "send the monitor's token as Authorization: Bearer TOKEN"
                raise RefusedError(401, "unauthorized", message, {"WWW-Authenticate": "Bearer"})
            request[READ_ONLY] = True
            if route and route.method != "GET" and not route.only_asks:
                require_writer(request)
        return await handler(request)

    return check


def require_writer(request: web.Request) -> None:
    if request.get(READ_ONLY):
        raise RefusedError(403, "read_only", "the read-only token may not change anything")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"


def _carries(request: web.Request, token: str) -> bool:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    ours, theirs = (text.strip().encode(errors="surrogateescape") for text in (token, given))
    return hmac.compare_digest(ours, theirs) and bool(theirs) and scheme.lower() == "bearer"


def _require_local_host(request: web.Request) -> None:
    """A page can point its own domain at this machine, but its requests still name that domain."""
    host = request.headers.get("Host", "localhost")
    try:
        name = urlsplit(f"//{host}").hostname or ""
    except ValueError:
        name = ""
    if not is_loopback(name):
        message = f"{host!r} is not this machine; use localhost, or set TAILWATCH_TOKEN"
        raise RefusedError(403, "foreign_host", message)


def _require_same_origin(request: web.Request) -> None:
    origin = request.headers.get("Origin")
    if origin is None or request.method in ("GET", "HEAD"):
        return
    if origin.partition("://")[2].lower() != request.host.lower():
        raise RefusedError(403, "foreign_origin", f"a page from {origin!r} may not write here")
