"""Opening the port and serving the routes on it."""

import asyncio
import errno
import os
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

from aiohttp import web

from agents.messages.ticks import warm_up
from monitor.errors import RunError
from monitor.web.access import Tokens, guard, is_loopback
from monitor.web.desk_table import DeskTable
from monitor.web.responses import errors_as_json
from monitor.web.route import Route
from monitor.web.routes.live import DESK_TABLE, STREAMS, end_streams
from monitor.web.routes.page import page_asks_for_token
from monitor.web.routes.table import ROUTES
from monitor.web.service import Service

_SHUTDOWN_SECONDS = 2.0


def listen(host: str, port: int) -> socket.socket:
    """Claim the port now, so that a busy one is reported before any slow start-up."""
    if not 0 <= port <= 65535:
        raise RunError(f"cannot listen on port {port}; a port is 0 to 65535")
    try:
        found = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise RunError(f"cannot listen on {host!r}: no such host; try --host 127.0.0.1") from None
    # IPv4 first, because that is where clients look by default when the host is `localhost`.
    family, _, _, _, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    try:
        return socket.create_server(address, family=family, backlog=1024)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            cause = "the port is in use; stop what holds it, or choose another with --port"
        elif error.errno == errno.EADDRNOTAVAIL:
            cause = "that is not an address of this machine; try --host 127.0.0.1"
        else:
            cause = os.strerror(error.errno or 0).lower()
        raise RunError(f"cannot listen on {host}:{port}: {cause}") from None


def build_app(service: Service, tokens: Tokens, *, loopback: bool = True) -> web.Application:
    """The routes behind their guard. `loopback` says whether only this machine can connect."""
    # A {parameter} may hold slashes, so a longer path must be tried first.
    ordered = sorted(ROUTES, key=lambda route: -route.path.count("/"))
    routes: dict[Any, Route] = {partial(route.handler, service): route for route in ordered}
    middlewares = [errors_as_json, page_asks_for_token, guard(tokens, routes, loopback)]
    app = web.Application(middlewares=middlewares)
    app[STREAMS] = set()
    app[DESK_TABLE] = DeskTable(service)
    app.on_shutdown.append(end_streams)
    app.add_routes(
        web.route(route.method, route.path.replace("}", ":.+}"), handler)
        for handler, route in routes.items()
    )
    return app


@asynccontextmanager
async def serve(
    service: Service, listening_socket: socket.socket, tokens: Tokens
) -> AsyncIterator[None]:
    """Answer requests inside the block, and close the socket after it."""
    with listening_socket:
        await asyncio.to_thread(warm_up)
        app = build_app(service, tokens, loopback=is_loopback(listening_socket.getsockname()[0]))
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=_SHUTDOWN_SECONDS)
        await runner.setup()
        try:
            await web.SockSite(runner, listening_socket).start()
            yield
        finally:
            await runner.cleanup()
