"""One Kafka worker at the standard load, beside Quix Streams and Faust keeping only an EWMA.

PEER_PYTHON=a/python/with/quixstreams python -m benchmarks.kafka [--shards N]

All read one partition of one topic, in turn. A backlog is written in a transaction, so the worker
meets it whole, once it is warm, and is timed until every book in Redis shows the backlog's end.
The peers are slower, so they read only the start of the same messages. CPU time is the process's
user and system time, from Linux's /proc, without its start-up and without the servers'.
"""

import argparse
import asyncio
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import msgspec
from aiokafka import AIOKafkaProducer
from redis import Redis

from agents.messages.packed import pack_ticks
from agents.storage import keys
from benchmarks.loads.standard import BOOKS, StandardLoad
from benchmarks.timed_process import cpu_seconds, megabytes
from riskcore.feed.ticks import Ticks
from riskcore.times import HOUR, MINUTE, SECOND
from tests.support.monitor_process import PATIENCE, Monitor, eventually
from tests.support.servers.kafka_server import KafkaServer
from tests.support.servers.redis_server import RedisServer

TOPIC = "tailwatch.ticks"
BACKLOG_SPAN = 20 * MINUTE  # of event time, in which every one-minute model is refitted once
WARM_TICKS = 20_000
SINGLE_TICKS = 3_000_000
PACKED_TICKS = 9_000_000

_BOOK_NAMES = [f"book{number:02}" for number in range(BOOKS)]
_PEERS = Path(__file__).resolve().parent / "peers"
_Messages = list[tuple[bytes | None, bytes]]  # keys and values


@dataclass(frozen=True)
class Cost:
    ticks: int
    seconds: float
    cpu_seconds: float
    peak_megabytes: float

    @property
    def cpu_per_tick(self) -> float:
        return self.cpu_seconds / self.ticks

    def __str__(self) -> str:
        return (
            f"{self.ticks:10,} ticks{self.ticks / self.seconds:11,.0f} ticks/s"
            f"{self.cpu_seconds:7.2f} s CPU{self.cpu_per_tick * 1e6:8.2f} µs a tick"
            f"{self.peak_megabytes:5.0f} MB"
        )


class Meter:
    """What a running process, with all its threads, spends from now on."""

    def __init__(self, pid: int) -> None:
        self._pid = pid
        Path(f"/proc/{pid}/clear_refs").write_text("5")  # starts the peak afresh
        self._started, self._cpu_before = time.perf_counter(), cpu_seconds(pid)

    def cost(self, ticks: int) -> Cost:
        seconds, cpu = time.perf_counter() - self._started, cpu_seconds(self._pid)
        return Cost(ticks, seconds, cpu - self._cpu_before, megabytes(self._pid, peak=True))


class Feed:
    """Writes a recording of the standard load, and leaves each transaction for the caller."""

    def __init__(self, producer: AIOKafkaProducer, load: StandardLoad, start: int) -> None:
        self.producer, self._load = producer, load
        self.now, self.sent = start, 0
        self.last_batch_middle = start

    async def fill(
        self, count: int, span: int, size: int, encode: Callable[[Ticks], _Messages]
    ) -> None:
        """`count` ticks over `span` nanoseconds, `size` of them in each record batch."""
        await self.producer.begin_transaction()
        for ticks in self._pieces(count // size, span, size):
            batch = self.producer.create_batch()
            for key, value in encode(ticks):
                if batch.append(key=key, value=value, timestamp=None) is None:
                    raise RuntimeError("the ticks do not fit a record batch")
            await self.producer.send_batch(batch, TOPIC, partition=0)
        await self.producer.flush()

    def _pieces(self, count: int, span: int, size: int) -> Iterator[Ticks]:
        for _ in range(count):
            start = self.now
            self.now, self.sent = start + span // count, self.sent + size
            self.last_batch_middle = (start + self.now) // 2
            yield self._load.ticks(start, self.now, size)


def one_a_message(ticks: Ticks) -> _Messages:
    names = [ticks.symbols[code] for code in ticks.codes.tolist()]
    rows = zip(names, ticks.times.tolist(), ticks.prices.round(4).tolist(), strict=True)
    return [
        (name.encode(), msgspec.json.encode({"symbol": name, "timestamp": when, "price": price}))
        for name, when, price in rows
    ]


def packed(ticks: Ticks) -> _Messages:
    return [(None, pack_ticks(ticks))]


async def drain(feed: Feed, worker: Monitor, redis: Redis, count: int) -> Cost:
    """Release the backlog, and check that the worker counted all of it."""
    books = [keys.book(name) for name in _BOOK_NAMES]
    end = feed.last_batch_middle / SECOND  # a record batch is applied whole

    def shows_the_end(book: bytes | None) -> bool:
        as_of = book and json.loads(book)["as_of"]
        return bool(as_of) and datetime.fromisoformat(as_of).timestamp() >= end

    meter = Meter(worker.process.pid)
    await feed.producer.commit_transaction()
    eventually(lambda: all(map(shows_the_end, redis.mget(books))), PATIENCE)
    cost = meter.cost(count)
    eventually(lambda: worker.metric("tailwatch_ticks_total") == feed.sent)
    return cost


async def measure_worker(
    directory: Path, kafka: KafkaServer, redis_url: str, shards: int
) -> tuple[Cost, Cost]:
    # Ticks this old are a recording, whose bars the clock leaves open until the feed is stale.
    start = (time.time_ns() - 2 * HOUR) // MINUTE * MINUTE + 30 * SECOND
    load = StandardLoad(start)
    config = load.write(directory)
    config.write_text(config.read_text() + 'feed.stale_after = "1d"\n')
    broker = f"{kafka.url}?partitions=1&shards={shards}"
    worker = Monitor(directory, "run", config, "--broker", broker, "--redis", redis_url)
    try:
        worker.wait_for_log("serving")
        async with AIOKafkaProducer(
            bootstrap_servers=f"127.0.0.1:{kafka.port}",
            transactional_id="backlog",
            transaction_timeout_ms=600_000,
            max_batch_size=2**19,
        ) as producer:
            feed, redis = Feed(producer, load, start), Redis.from_url(redis_url)
            await feed.fill(WARM_TICKS, SECOND, 1000, one_a_message)
            start_up = await drain(feed, worker, redis, WARM_TICKS)
            warm_refits = worker.metric("tailwatch_refits_total")
            await feed.fill(SINGLE_TICKS, BACKLOG_SPAN, 1000, one_a_message)
            singly = await drain(feed, worker, redis, SINGLE_TICKS)
            await feed.fill(PACKED_TICKS, BACKLOG_SPAN, 10_000, packed)
            in_packs = await drain(feed, worker, redis, PACKED_TICKS)
        if rejected := re.findall(
            r"tailwatch_ticks_rejected_total\S* [1-9].*", worker.get("/metrics")
        ):
            raise RuntimeError(f"the worker rejected ticks: {rejected}")
        statuses = {worker.get(f"/books/{name}")["status"] for name in _BOOK_NAMES}
        refits = worker.metric("tailwatch_refits_total") - warm_refits
        print(f"the worker's memory peaked at {start_up.peak_megabytes:.0f} MB as it warmed up")
        print(
            f"the worker counted all {feed.sent:,} ticks and made {refits:,.0f} refits once warm; "
            f"its books are {', '.join(sorted(statuses))}"
        )
        return singly, in_packs
    finally:
        worker.stop()


def measure_peer(directory: Path, ticks: int, python: str, script: str, *arguments: str) -> Cost:
    command = [python, _PEERS / script, *arguments]
    with (
        (directory / "peer.log").open("w+") as log,
        subprocess.Popen(command, cwd=directory, stdout=subprocess.PIPE, stderr=log) as peer,
    ):
        try:
            for count in map(int, peer.stdout):
                if count == WARM_TICKS:
                    meter = Meter(peer.pid)
                elif count == WARM_TICKS + ticks:
                    return meter.cost(ticks)
        finally:
            peer.kill()
        log.seek(0)
        raise RuntimeError(f"{script} ended early:\n{log.read()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--shards", type=int, default=1, help="shards on the one worker")
    shards = parser.parse_args().shards
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        kafka, redis = KafkaServer(directory / "kafka"), RedisServer(directory / "redis")
        for server in (kafka, redis):
            server.start()
            stack.callback(server.kill)
        singly, in_packs = asyncio.run(measure_worker(directory, kafka, redis.url, shards))
        print(f"  {'Tailwatch, packed':30}{in_packs}")
        print(f"  {'Tailwatch, one tick a message':30}{singly}", flush=True)
        python = os.path.abspath(os.environ.get("PEER_PYTHON", sys.executable))
        source = f"127.0.0.1:{kafka.port}", TOPIC
        for name, command in {
            "Quix Streams, its state store": (300_000, python, "quix_ewma.py", *source, "state"),
            "Quix Streams, a dict": (500_000, python, "quix_ewma.py", *source, "dict"),
            "faust.Record agent, a dict": (100_000, sys.executable, "faust_ewma.py", *source),
        }.items():
            peer = measure_peer(directory, *command)
            ratio = singly.cpu_per_tick / peer.cpu_per_tick
            print(f"  {name:30}{peer}  Tailwatch takes {ratio:.3f} of its CPU", flush=True)


if __name__ == "__main__":
    main()
