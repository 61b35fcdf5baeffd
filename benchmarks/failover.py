"""Seconds from `kill -9` of one of two Kafka workers until the other serves its books.

python -m benchmarks.failover

Live ticks flow throughout. A book counts as taken over once the survivor exports it, and its
snapshot is `ok` and holds a price that was sent after the kill.
"""

import json
import signal
import statistics
import tempfile
import threading
import time
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

from riskcore.times import SECOND
from tests.support.markets import bar_ticks, closes
from tests.support.monitor_process import Monitor, eventually, write_prices
from tests.support.servers.kafka_server import KafkaServer
from tests.support.servers.kafka_site import Site, exported_books
from tests.support.servers.redis_server import RedisServer

ROUNDS = 5
BOOKS = 20
SYMBOLS = [f"S{number}" for number in range(100)]


def write_desk(directory: Path) -> list[float]:
    """Write the configuration and its history. Return the last prices."""
    prices = closes(1000, len(SYMBOLS), volatility=0.001)
    start = (time.time_ns() // SECOND - 1000) * SECOND
    write_prices(directory / "past.csv", bar_ticks(prices, SECOND, start, symbols=SYMBOLS))
    lines = ['bars = ["1s"]', 'history = ["past.csv"]']
    for book in range(BOOKS):
        positions = ", ".join(f"{symbol} = 10" for symbol in SYMBOLS[book::BOOKS])
        lines.append(f"books.book{book}.positions = {{ {positions} }}")
    (directory / "desk.toml").write_text("\n".join(lines))
    return prices[-1].tolist()


def send_ticks(site: Site, prices: list[float], stop: threading.Event) -> None:
    while not stop.wait(0.2):
        moves = closes(1, len(SYMBOLS), time.time_ns(), 0.001)[0] / 100
        ticks = [
            {"symbol": symbol, "timestamp": time.time(), "price": price * move}
            for symbol, price, move in zip(SYMBOLS, prices, moves.tolist(), strict=True)
        ]
        site.produce((tick["symbol"].encode(), json.dumps(tick).encode()) for tick in ticks)


def fail_over(site: Site) -> float:
    victim, survivor = site.shared_by(*site.running, site.add_worker())
    books = exported_books(victim)
    time.sleep(3)
    killed = time.time()
    victim.stop(signal.SIGKILL)

    def is_live(book: dict) -> bool:
        fresh = book and datetime.fromisoformat(book["as_of"]).timestamp() > killed
        return fresh and book["status"] == "ok"

    eventually(lambda: books <= exported_books(survivor))
    eventually(lambda: all(is_live(survivor.get(f"/books/{name}")) for name in books))
    return time.time() - killed


def kafka_site(stack: ExitStack) -> tuple[Path, Site]:
    """A directory and servers that last as long as the stack."""
    directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    kafka, redis = KafkaServer(directory / "kafka"), RedisServer(directory / "redis")
    for server in (kafka, redis):
        server.start()
        stack.callback(server.kill)

    def start(*arguments: object, **variables: str) -> Monitor:
        worker = Monitor(directory, *arguments, **variables)
        stack.callback(worker.stop)
        return worker

    return directory, Site(start, kafka, redis)


def main() -> None:
    with ExitStack() as stack:
        directory, site = kafka_site(stack)
        prices = write_desk(directory)
        site.config = directory / "desk.toml"
        site.add_worker().ready()
        stop = threading.Event()
        feed = threading.Thread(target=send_ticks, args=[site, prices, stop])
        feed.start()
        stack.callback(feed.join)
        stack.callback(stop.set)
        seconds = [fail_over(site) for _ in range(ROUNDS)]
    print(f"{len(SYMBOLS)} symbols, {BOOKS} books, {ROUNDS} kills")
    print(f"median {statistics.median(seconds):.1f} s, longest {max(seconds):.1f} s")


if __name__ == "__main__":
    main()
