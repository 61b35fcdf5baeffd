"""Who may call: whoever has the token or, without one, anything but another site's web page."""

import hmac
import ipaddress
from collections.abc import Collection
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from monitor.web.responses import RefusedError


def guard(token: str | None, open_paths: Collection[str], loopback: bool) -> Middleware:
    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not token:
            if loopback:
                _require_local_host(request)
            _require_same_origin(request)
        elif request.path not in open_paths:
            _require_token(request, token)
        return await handler(request)

    return check


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"


def _require_token(request: web.Request, token: str) -> None:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    ours, theirs = (text.strip().encode(errors="surrogateescape") for text in (token, given))
    if not (hmac.compare_digest(ours, theirs) and theirs and scheme.lower() == "bearer"):
        message = "send the monitor's token as Authorization: Bearer TOKEN"
        raise RefusedError(401, "unauthorized", message, {"WWW-Authenticate": "Bearer"})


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
