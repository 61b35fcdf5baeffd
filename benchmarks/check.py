"""A pre-trade check over HTTP at the standard load, beside GET /healthz in the same run.

python -m benchmarks.check
"""

import asyncio
import http.client
import multiprocessing
import os
import tempfile
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import aiohttp
import msgspec
import numpy as np
import redis

from agents.messages.packed import pack_ticks
from agents.storage import keys
from benchmarks.loads.standard import BOOKS, SYMBOLS, StandardLoad
from riskcore.times import SECOND
from tests.support.monitor_process import Monitor, eventually

TICK_RATE, MESSAGE_RATE, REQUEST_RATE = 50_000, 100, 100  # a second
IDLE_ROUNDS = 500
LOADED_SECONDS = 65  # takes in a bar's close and two checkpoints

LIMITS = """
books.{0}.limits.var = {{ measure = "var", max = 1e6 }}
books.{0}.limits.gross = {{ measure = "gross", max = 1e7 }}
"""
# Each case's quantity, and the reason expected. A denial also searches for the largest quantity.
CHECKS = {"allowed check": (100, "within_limits"), "denied check": (10**6, "limit_exceeded")}
_RANDOM = np.random.default_rng(0)

Traded = tuple[Sequence[str], Sequence[str]]  # books and symbols
_STANDARD = [f"book{book:02}" for book in range(BOOKS)], SYMBOLS


def send_ticks(url: str, seconds: float) -> None:
    start, step = time.time_ns(), SECOND // MESSAGE_RATE
    load = StandardLoad(start, seed=1)
    with redis.Redis.from_url(url) as client:
        for at in range(start, start + int(seconds * SECOND), step):
            time.sleep(max(at - time.time_ns(), 0) / SECOND)
            ticks = load.ticks(at - step, at, TICK_RATE // MESSAGE_RATE)
            client.xadd(keys.TICKS, {"data": pack_ticks(ticks)})


def request(case: str, traded: Traded) -> tuple[str, str, bytes | None]:
    if case not in CHECKS:
        return "GET", case, None
    book, symbol = (names[_RANDOM.integers(len(names))] for names in traded)
    trade = {"symbol": symbol, "quantity": CHECKS[case][0]}
    body = msgspec.json.encode({"trades": [trade]})
    return "POST", f"/books/{book}/check", body


def verify(case: str, body: bytes) -> None:
    answer = msgspec.json.decode(body)
    assert answer["reason"] == CHECKS[case][1] if case in CHECKS else not answer["problems"], answer


def one_at_a_time(url: str, cases: list[str], traded: Traded = _STANDARD) -> dict[str, list[float]]:
    times: dict[str, list[float]] = {case: [] for case in cases}
    with closing(http.client.HTTPConnection(url.removeprefix("http://"))) as connection:
        for case in cases * IDLE_ROUNDS:
            arguments, started = request(case, traded), time.perf_counter()
            connection.request(*arguments)
            body = connection.getresponse().read()
            times[case].append(1000 * (time.perf_counter() - started))
            verify(case, body)
    return times


async def on_schedule(
    url: str, cases: list[str], traded: Traded = _STANDARD
) -> dict[str, list[float]]:
    """Each request is timed from when it was due, so a stall delays all that it should."""
    times: dict[str, list[float]] = {case: [] for case in cases}

    async def send(case: str, due: float) -> None:
        method, path, data = request(case, traded)
        async with session.request(method, path, data=data) as answer:
            body = await answer.read()
        times[case].append(1000 * (time.perf_counter() - due))
        verify(case, body)

    async with aiohttp.ClientSession(url) as session, asyncio.TaskGroup() as tasks:
        start = time.perf_counter()
        for number in range(LOADED_SECONDS * REQUEST_RATE):
            due = start + number / REQUEST_RATE
            await asyncio.sleep(due - time.perf_counter())
            tasks.create_task(send(cases[number % len(cases)], due))
    return times


def report(title: str, times: dict[str, list[float]]) -> None:
    print(f"{title}; load average {os.getloadavg()[0]:.1f}")
    peer, peer_high = np.percentile(times["/healthz"], [50, 99])
    for case, taken in times.items():
        median, high, worst = np.percentile(taken, [50, 99, 100])
        print(
            f"  {case:14}{len(taken):6} sent {median:7.2f} ms median {high:7.2f} ms at 99% "
            f"{worst:7.2f} ms worst {median / peer:5.1f} times, and {high / peer_high:.1f} at 99%"
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        config = StandardLoad(time.time_ns()).write(Path(name))
        limits = "".join(LIMITS.format(f"book{book:02}") for book in range(BOOKS))
        config.write_text(config.read_text() + limits)
        monitor = Monitor(Path(name), "run", config)
        try:
            url = monitor.ready().url
            send_ticks(monitor.redis_url, 1)
            eventually(lambda: all(b["status"] == "ok" for b in monitor.get("/books")["books"]))
            report("idle", one_at_a_time(url, [*CHECKS, "/healthz"]))
            before = monitor.metric("tailwatch_ticks_total")
            feed = multiprocessing.Process(
                target=send_ticks, args=(monitor.redis_url, LOADED_SECONDS), daemon=True
            )
            feed.start()
            times = asyncio.run(on_schedule(url, ["allowed check", "/healthz"]))
            feed.join()
            rate = (monitor.metric("tailwatch_ticks_total") - before) / LOADED_SECONDS
            report(f"{rate:,.0f} ticks/s applied", times)
        finally:
            monitor.stop()


if __name__ == "__main__":
    main()
