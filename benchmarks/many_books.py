"""What it costs to show many books: a scrape, a push, the list and `tailwatch status`.

python -m benchmarks.many_books [BOOKS] [INSTRUMENTS]

The snapshots are made up. Times are of the processor, and over HTTP they include the reader's.
"""

import asyncio
import gc
import io
import sys
import time
from types import SimpleNamespace

import aiohttp
import msgspec
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families
from rich.console import Console

from agents.worker.metrics import Metrics, MetricsView
from monitor.schemas import Books
from monitor.terminal.table import books_table
from tests.support.fake_service import FakeService, serving
from tests.support.many_books import many_books, many_instruments

ROUNDS = 3


class Published(FakeService):
    """Like a worker, it has each book's JSON ready."""

    def __init__(self, view):
        super().__init__()
        self.encoded = {each.book: msgspec.json.encode(each) for each in view.books}
        self.render = Metrics(lambda: view).render

    async def books(self):
        return list(self.encoded.values())

    async def current_books(self):
        return self.encoded

    async def book(self, name):
        return self.encoded[name]

    async def events(self, limit, book, after):
        return []

    async def metrics(self):
        return await asyncio.to_thread(self.render)


def least_seconds(work, rounds=ROUNDS):
    costs = []
    for _ in range(rounds):
        start = time.process_time()
        work()
        costs.append(time.process_time() - start)
    return min(costs)


async def fetch(service, path):
    """The size and cost of a body or a first push, and the most work between the loop's turns."""
    longest = size = 0

    async def watch():
        nonlocal longest
        while True:
            before = time.process_time()
            await asyncio.sleep(0.001)
            longest = max(longest, time.process_time() - before)

    async with serving(service) as url, aiohttp.ClientSession(url) as session:
        watcher, start = asyncio.create_task(watch()), time.process_time()
        async with session.get(path) as response:
            async for chunk in response.content.iter_any():
                size += len(chunk)
                if chunk.endswith(b"\n\n"):
                    break
        seconds = time.process_time() - start
        watcher.cancel()
    return size, seconds, longest


def status(body):
    books = msgspec.json.decode(body, type=Books).books
    Console(file=io.StringIO(), width=100).print(books_table(books))


def compare_scrape(service, books):
    ours = least_seconds(service.render)
    families = list(text_string_to_metric_families(service.render().decode()))
    # The library is given its samples ready made, which flatters it.
    peer = least_seconds(lambda: generate_latest(SimpleNamespace(collect=lambda: families)), 1)
    print(
        f"scrape of {sum(len(each.samples) for each in families):,} series: {ours:.2f} s, or "
        f"{ours / books * 1e3:.2f} ms a book; prometheus_client {peer:.2f} s, "
        f"{peer / ours:.1f} times as long"
    )


def main(books=2000, instruments=20_000):
    sys.setswitchinterval(0.001)  # as in a monitor
    view = MetricsView(many_books(books), many_instruments(instruments))
    service = Published(view)
    gc.freeze()
    for path in ("/metrics", "/books", "/stream", "/stream?view=desk&book=book-0000"):
        runs = [asyncio.run(fetch(service, path)) for _ in range(ROUNDS)]
        size, seconds, longest = map(min, zip(*runs, strict=True))
        print(
            f"GET {path}: {size / 1e6:.2f} MB in {seconds * 1e3:.0f} ms; "
            f"the loop waited {longest * 1e3:.1f} ms at most"
        )
    body = msgspec.json.encode({"books": view.books})
    print(f"tailwatch status, to decode and draw: {least_seconds(lambda: status(body)):.2f} s")
    compare_scrape(service, books)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
