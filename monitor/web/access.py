"""Who may call: the roles that a route admits or, with no tokens, all but another site's page."""

import ipaddress
import os
from collections.abc import Mapping
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from agents.storage.changes import Author
from monitor.errors import InputError
from monitor.schemas import LONGEST_REASON, Caller, Role
from monitor.web.responses import RefusedError
from monitor.web.roles import EVERY_ROLE
from monitor.web.route import Route
from monitor.web.tokens import ANONYMOUS, Tokens, read_tokens

__all__ = ["CALLER", "Tokens", "author_of", "guard", "is_loopback", "require", "tokens_for"]

CALLER = web.RequestKey("caller", Caller)


def tokens_for(host: str) -> Tokens:
    """The tokens in the environment. Refuses a monitor that anyone on the network could use."""
    tokens = read_tokens(os.environ)
    if not tokens.required and not is_loopback(host.strip("[]")):
        raise InputError(f"--host {host} is open to other machines; set TAILWATCH_TOKEN first")
    return tokens


def guard(tokens: Tokens, routes: Mapping[object, Route], loopback: bool) -> Middleware:
    """`routes` gives the route of each handler."""

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        route = routes.get(request.match_info.handler)
        if not tokens.required:
            if loopback:
                _require_local_host(request)
            _require_same_origin(request)
            request[CALLER] = ANONYMOUS
        elif (callers := route.callers if route else EVERY_ROLE) is not None:
            request[CALLER] = _identify(request, tokens)
            require(request, callers)
        return await handler(request)

    return check


def require(request: web.Request, roles: frozenset[Role]) -> None:
    caller = request[CALLER]
    if caller.role in roles:
        return
    if caller.role == "viewer":
        raise RefusedError(403, "read_only", "the read-only token may not change anything")
    needed = " or ".join(sorted(roles))
    raise RefusedError(
        403, "forbidden", f"{caller.name} has the role {caller.role}, and this takes {needed}"
    )


def author_of(request: web.Request, reason: str | None) -> Author:
    # A query need not be valid Unicode, and the audit must be.
    text = (reason or "")[:LONGEST_REASON].encode(errors="replace").decode()
    return Author(request[CALLER].name, text)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"


def _identify(request: web.Request, tokens: Tokens) -> Caller:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    if (caller := tokens.owner_of(given)) is None or scheme.lower() != "bearer":
        message = "send the monitor's token as Authorization: Bearer TOKEN"
        raise RefusedError(401, "unauthorized", message, {"WWW-Authenticate": "Bearer"})
    return caller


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
