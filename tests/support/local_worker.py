"""A worker without a broker, inside the test's own event loop."""

import asyncio
import json
import time
from contextlib import asynccontextmanager

from agents.log.stream_transport import StreamTransport
from agents.messages.packed import pack_ticks
from agents.shard.replica import History
from agents.storage.connection import Connection
from agents.worker.assembly import Worker
from agents.worker.life_cycle import running


@asynccontextmanager
async def local_worker(settings, redis_url, ready=True, history=lambda _: []):
    connection = Connection(redis_url)
    worker = Worker(settings, connection, StreamTransport(connection), History(history))
    try:
        async with running(worker):
            if ready:
                await until(lambda: not worker.health.readiness())
            yield worker
    finally:
        await connection.close()


async def until(probe, seconds=60):
    """The first true value that `probe` gives."""
    deadline = time.monotonic() + seconds
    while not (value := probe()):
        assert time.monotonic() < deadline, f"still {value!r} after {seconds} s"
        await asyncio.sleep(0.01)
    return value


def accepted(worker):
    report = worker.shards.publisher.report
    return report and report.tally.ticks


async def send(worker, ticks):
    """Log the ticks, and wait until they are in the worker's figures."""
    total = accepted(worker) + len(ticks)
    await worker.transport.append(pack_ticks(ticks))
    await until(lambda: accepted(worker) == total)


def snapshot(worker, book):
    return json.loads(worker.shards.publisher.valuer.json(book))
