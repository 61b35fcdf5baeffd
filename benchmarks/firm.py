"""Whole monitors at the firm load: checks, checkpoints, a restart, and a second Kafka worker.

python -m benchmarks.firm [--symbols N] [checks] [checkpoints] [restart] [workers]
"""

import argparse
import asyncio
import multiprocessing
import signal
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import redis
from confluent_kafka import Producer

from agents.messages.packed import pack_ticks
from agents.storage import keys
from benchmarks.check import on_schedule, one_at_a_time, report
from benchmarks.loads.firm import FirmLoad
from benchmarks.timed_process import cpu_seconds, megabytes
from riskcore.times import DAY, MINUTE, SECOND
from tests.support.local_worker import local_worker, send
from tests.support.monitor_process import Monitor, eventually
from tests.support.servers.kafka_server import KafkaServer
from tests.support.servers.redis_server import RedisServer

TICK_RATE, MESSAGE_RATE = 50_000, 100  # a second
PATIENCE = 1800
SAVED_MINUTES = 40  # in which every block of windows gets a new base
WORKER_SECONDS = 60  # one close


def send_ticks(load, address, seconds, rate=TICK_RATE):
    """To a Redis stream, or to the broker and topic."""
    client = redis.Redis.from_url(address) if isinstance(address, str) else None
    producer = None if client else Producer({"bootstrap.servers": address[0]})
    start, step = time.time_ns(), SECOND // MESSAGE_RATE
    for number, at in enumerate(range(start, start + int(seconds * SECOND), step)):
        time.sleep(max(at - time.time_ns(), 0) / SECOND)
        message = pack_ticks(load.ticks(at - step, at, rate // MESSAGE_RATE))
        if client:
            client.xadd(keys.TICKS, {"data": message})
        else:
            producer.produce(address[1], message, partition=number % 4)
    if producer is not None:
        producer.flush()


def started(stack, directory, config, *flags):
    began, monitor = time.perf_counter(), Monitor(directory, "run", config, *flags)
    stack.callback(monitor.stop)
    eventually(
        lambda: "serving" in monitor.log or monitor.process.poll() is not None, PATIENCE, 0.2
    )
    monitor.ready()
    return monitor, time.perf_counter() - began


def checks(load, monitor):
    send_ticks(load, monitor.redis_url, 3)
    eventually(lambda: all(b["status"] == "ok" for b in monitor.get("/books")["books"]), every=1)
    traded = load.desks, load.symbols
    report("firm load, idle", one_at_a_time(monitor.url, ["allowed check", "/healthz"], traded))
    feed = multiprocessing.Process(
        target=send_ticks, args=(load, monitor.redis_url, 70), daemon=True
    )
    feed.start()
    refits, cpu = monitor.metric("tailwatch_refits_total"), cpu_seconds(monitor.process.pid)
    times = asyncio.run(on_schedule(monitor.url, ["allowed check", "/healthz"], traded))
    cpu = cpu_seconds(monitor.process.pid) - cpu
    feed.join()
    refits = monitor.metric("tailwatch_refits_total") - refits
    report(f"firm load, {TICK_RATE:,} ticks/s, {refits:.0f} refits, CPU {cpu:.0f} s", times)


def restart(stack, load, monitor, directory, config):
    send_ticks(load, monitor.redis_url, 10)
    peak = megabytes(monitor.process.pid, peak=True)
    monitor.stop(signal.SIGKILL)
    monitor, seconds = started(stack, directory, config)
    send_ticks(load, monitor.redis_url, 10)
    with redis.Redis.from_url(monitor.redis_url) as client:
        stored = client.info("memory")["used_memory"] / 1e6
    pid = monitor.process.pid
    print(
        f"ready {seconds:.1f} s after kill -9. The worker's peak was {peak:.0f} MB; it is now "
        f"{megabytes(pid, peak=True):.0f}, and it holds {megabytes(pid):.0f}. "
        f"Redis has {stored:.0f}"
    )


async def checkpoints(symbols, url):
    """Event time runs fast, with a checkpoint each half minute of it."""
    start = (time.time_ns() - 2 * DAY) // DAY * DAY + 600 * MINUTE
    load, client = FirmLoad(start, symbols), redis.Redis.from_url(url)

    def history(_):
        return [load.history(DAY), load.history(MINUTE)]

    def sizes():
        return {name: client.hstrlen(keys.SEGMENTS, name) for name in client.hkeys(keys.SEGMENTS)}

    async with local_worker(load.settings(), url, history=history) as worker:
        seen, written = sizes(), 0
        whole = sum(seen.values())
        for at in range(start, start + SAVED_MINUTES * MINUTE, MINUTE // 2):
            await send(worker, load.ticks(at, at + MINUTE // 2, 2 * symbols))
            await worker.shards.saver.save()
            before, seen = seen, sizes()
            written += client.strlen(keys.checkpoint(0))
            written += sum(size for name, size in seen.items() if name not in before)
    print(
        f"checkpoints write {written / SAVED_MINUTES / 1e6:.1f} MB a minute; whole ones would "
        f"write {2 * whole / 1e6:.0f}"
    )


def workers(stack, load, directory, config):
    kafka, server = KafkaServer(directory / "kafka"), RedisServer(directory / "redis")
    for each in (kafka, server):
        each.start()
        stack.callback(each.kill)
    address, running, spent = (f"127.0.0.1:{kafka.port}", "tailwatch.ticks"), [], []
    for _ in range(2):
        flags = "--broker", kafka.url, "--redis", server.url
        running.append(started(stack, directory, config, *flags)[0])
        send_ticks(load, address, 10, rate=5000)
        before = [cpu_seconds(each.ready().process.pid) for each in running]
        send_ticks(load, address, WORKER_SECONDS, rate=5000)
        spent.append([cpu_seconds(w.process.pid) - b for w, b in zip(running, before, strict=True)])
        assert all(book["status"] == "ok" for book in running[0].get("/books")["books"])
    (alone,), both = spent
    shares = " and ".join(f"{each / alone:.2f}" for each in both)
    print(
        f"at 5,000 ticks/s one worker takes {alone:.1f} s of CPU a minute; "
        f"two take {shares} of that"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--symbols", type=int, default=5000)
    parser.add_argument("parts", nargs="*", default=["checks", "restart", "checkpoints", "workers"])
    chosen = parser.parse_args()
    load = FirmLoad(time.time_ns(), chosen.symbols)
    with tempfile.TemporaryDirectory() as name:
        config = load.write(directory := Path(name))
        with ExitStack() as stack:
            if {"checks", "restart"} & set(chosen.parts):
                monitor, seconds = started(stack, directory, config)
                print(
                    f"{chosen.symbols:,} symbols: the first start took {seconds:.0f} s", flush=True
                )
            if "checks" in chosen.parts:
                checks(load, monitor)
            if "restart" in chosen.parts:
                restart(stack, load, monitor, directory, config)
        if "checkpoints" in chosen.parts:
            (server := RedisServer(directory / "saved")).start()
            try:
                asyncio.run(checkpoints(chosen.symbols, server.url))
            finally:
                server.kill()
        if "workers" in chosen.parts:
            with ExitStack() as stack:
                workers(stack, load, directory, config)


if __name__ == "__main__":
    main()
