"""A worker in the test's own event loop, behind the HTTP server, with a token for each role."""

import json
import time
from contextlib import asynccontextmanager

import aiohttp

from monitor.server.lifecycle import http_url
from monitor.server.service import WorkerService
from monitor.web.server import listen, serve
from monitor.web.tokens import read_tokens
from tests.support.local_worker import local_worker, send
from tests.support.markets import ticks_of

ENVIRONMENT = {
    "TAILWATCH_TOKEN": "full-secret",
    "TAILWATCH_READ_TOKEN": "read-secret",
    "TAILWATCH_TOKENS": "alice:risk_manager:alice-secret, oms:gateway:oms-secret,"
    "vendor:feed:vendor-secret,bob:viewer:bob-secret",
}


class Served:
    def __init__(self, worker, session, url):
        self.worker, self.url, self._session = worker, url, session

    async def call(self, route, body=None, by="alice"):
        """The status and the answer. `route` is a method and a path."""
        method, path = route.split(" ", 1)
        data = body if body is None or isinstance(body, bytes) else json.dumps(body)
        headers = {"Authorization": f"Bearer {by}-secret"}
        async with self._session.request(
            method, self.url + path, data=data, headers=headers
        ) as response:
            is_json = response.content_type == "application/json"
            return response.status, await response.json() if is_json else None

    async def ok(self, route, body=None, by="alice"):
        status, answer = await self.call(route, body, by)
        assert status in (200, 202), answer
        return answer

    async def set(self, book, state, reason=None, by="alice"):
        return await self.ok(f"PUT /books/{book}/trading", {"state": state, "reason": reason}, by)

    async def check(self, book, quantity=1):
        """The decision's reason."""
        order = {"trades": [{"symbol": "A", "quantity": quantity}]}
        return (await self.ok(f"POST /books/{book}/check", order, "oms"))["reason"]

    async def audit(self, query="", *fields):
        entries = (await self.ok(f"GET /audit?{query}"))["entries"]
        return [tuple(each[name] for name in fields) for each in entries] if fields else entries


@asynccontextmanager
async def served_worker(settings, redis_url):
    """The symbol A has just traded at 100."""
    async with local_worker(settings, redis_url) as worker, aiohttp.ClientSession() as session:
        await send(worker, ticks_of(("A", time.time_ns(), 100.0)))
        http = listen("127.0.0.1", 0)
        async with serve(WorkerService(worker), http, read_tokens(ENVIRONMENT)):
            yield Served(worker, session, http_url(http))
