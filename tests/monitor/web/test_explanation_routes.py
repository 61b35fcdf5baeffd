"""Attribution and stress over HTTP, from a real worker."""

import aiohttp

from monitor.server.lifecycle import http_url
from monitor.server.service import WorkerService
from monitor.web.access import Tokens
from monitor.web.server import listen, serve
from riskcore.books.stress_settings import StressSettings
from tests.support.local_worker import local_worker, send, until
from tests.support.markets import bar_ticks, closes, settings_for

PRICES = closes(150)
SETTINGS = settings_for(
    {"a/b": {"A": 10, "B": -3}, "new": {"N": 1}}, stress={"fall": StressSettings(default=-0.5)}
)
REFUSALS = [
    ("absent/attribution", None, 404, "unknown_book"),
    ("new/attribution", None, 503, "warming"),
    ("a/b/attribution?confidence=0", None, 400, "bad_query"),
    ("a/b/attribution?method=guess", None, 400, "bad_query"),
    ("a/b/stress?horizon=7d", None, 400, "bad_query"),
    ("a/b/stress?worst=101", None, 400, "bad_query"),
    ("a/b/stress", {"shocks": {"Z": -0.1}}, 400, "unknown_symbol"),
    ("a/b/stress", {"shocks": {"A": "nan"}}, 400, "bad_shock"),
    ("a/b/stress", {"name": "fall", "default": 0}, 400, "bad_shock"),
    ("a/b/stress", {}, 400, "bad_shock"),
    ("a/b/stress", {"shock": {}}, 400, "bad_body"),
    ("a/b/stress", {"name": "x" * 2**20}, 413, "too_large"),
]


async def test_routes_answer_and_refuse_with_stable_codes(redis_server):
    async with local_worker(SETTINGS, redis_server.url, ready=False) as worker:
        await until(lambda: worker.shards.publisher.report)
        await send(worker, bar_ticks(PRICES))
        http = listen("127.0.0.1", 0)
        async with serve(WorkerService(worker), http, Tokens()), aiohttp.ClientSession() as session:

            async def call(path, body=None):
                method, url = "GET" if body is None else "POST", f"{http_url(http)}/books/{path}"
                async with session.request(method, url, json=body) as response:
                    return response.status, await response.json()

            _, book = await call("a/b")
            _, found = await call("a/b/attribution?method=garch&confidence=0.95")
            shown = next(
                r for r in book["risk"] if (r["method"], r["confidence"]) == ("garch", 0.95)
            )
            assert (found["var"], found["as_of"]) == (shown["var"], book["as_of"])
            _, report = await call("a/b/stress?worst=2")
            assert len(report["worst"]) == 2
            for body in ({"name": "fall"}, {"shocks": {"A": -0.5, "B": "-0.5"}}):
                _, result = await call("a/b/stress", body)
                assert result["loss"] == report["tests"][0]["loss"] == book["value"] / 2
            for path, body, status, code in REFUSALS:
                answered, failure = await call(path, body)
                assert (answered, failure["error"]) == (status, code), path
