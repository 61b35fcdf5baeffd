"""The stream, the chart and the tail, from a real worker and Redis."""

import json

import aiohttp
import pytest

from monitor.server.lifecycle import http_url
from monitor.server.service import WorkerService
from monitor.web.access import Tokens
from monitor.web.server import listen, serve
from riskcore.times import MINUTE
from tests.support.local_worker import local_worker, send
from tests.support.markets import OPEN, bar_ticks, closes, settings_for, ticks_of


async def test_a_crash_is_pushed_and_charted_and_the_tail_meets_the_published_var(redis_server):
    prices, settings = closes(301, 1), settings_for({"book": {"A": 10}}, window=300)
    async with local_worker(settings, redis_server.url) as worker:
        await send(worker, bar_ticks(prices))
        http = listen("127.0.0.1", 0)
        async with (
            serve(WorkerService(worker), http, Tokens()),
            aiohttp.ClientSession(http_url(http)) as session,
            session.get("/stream") as stream,
        ):

            async def pushed(wanted):
                while (await stream.content.readline()).strip() != f"event: {wanted}".encode():
                    pass
                return json.loads((await stream.content.readline()).removeprefix(b"data: "))

            (book,) = (await pushed("books"))["books"]
            tail = await (await session.get("/books/book/tail")).json()
            loss, _ = min(tail["fitted"], key=lambda point: abs(point[1] - 0.01))
            assert loss == pytest.approx(book["risk"][2]["var"], rel=0.15)
            assert tail["observed"][-1][1] == pytest.approx(1 / 300, rel=0.02)
            await pushed("books")
            crash = [("A", OPEN + (301 + n) * MINUTE, 0.7 * prices[-1, 0]) for n in range(3)]
            await send(worker, ticks_of(*crash))
            assert "breach" in {event["type"] for event in (await pushed("events"))["events"]}
            for _ in range(8):
                (book,) = (await pushed("books"))["books"]
            chart = await (await session.get("/books/book/chart")).json()
            assert chart["points"][-1]["pnl"] == book["pnl_today"]
            assert chart["breaches"][-1]["loss"] == pytest.approx(3 * prices[-1, 0])
            assert (await session.get("/books/typo/chart")).status == 404
