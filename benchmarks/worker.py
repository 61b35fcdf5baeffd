"""One worker at the standard load: latency, memory over 20 million ticks, and overload.

python -m benchmarks.worker [latency] [memory]

The peer for latency is a message that goes through the same Redis and nothing else.
"""

import multiprocessing
import os
import sys
import tempfile
import time
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import msgspec
import numpy as np
import redis

from agents.messages.packed import pack_ticks
from agents.storage import keys
from benchmarks.loads.standard import BOOKS, StandardLoad
from benchmarks.timed_process import cpu_seconds, megabytes
from riskcore.times import HOUR, MILLISECOND, MINUTE, SECOND
from tests.support.monitor_process import Monitor, eventually

TICK_RATE, MESSAGE_RATE = 50_000, 100  # a second
LATENCY_SECONDS = 65  # takes in a bar's close and two checkpoints
MEMORY_TICKS, MEMORY_SECONDS, MEMORY_MESSAGES = 20_000_000, 100, 4000
BURST_TICKS, BURST_MESSAGES = 10_000_000, 200
ECHO = "benchmark:echo"


class Figure(msgspec.Struct):
    book: str
    as_of: datetime
    status: str


@contextmanager
def warm_monitor(load):
    with tempfile.TemporaryDirectory() as name:
        monitor = Monitor(Path(name), "run", load.write(Path(name)))
        try:
            yield monitor.ready()
        finally:
            monitor.stop()


def peak_megabytes(monitor):
    """Since the process began, so with its warm-up."""
    return megabytes(monitor.process.pid, peak=True)


def send_on_schedule(url, load, due_times):
    step = SECOND // MESSAGE_RATE
    with redis.Redis.from_url(url) as client:
        for due in due_times:
            message = pack_ticks(load.ticks(due - step, due, TICK_RATE // MESSAGE_RATE))
            time.sleep(max(due - time.time_ns(), 0) / SECOND)
            client.pipeline(False).xadd(keys.TICKS, {"data": message}).publish(ECHO, due).execute()


def latency():
    """From when each message was due until each book's first figure that includes it."""
    load = StandardLoad(time.time_ns())
    with warm_monitor(load) as monitor, redis.Redis.from_url(monitor.redis_url) as client:
        pid, step = monitor.process.pid, SECOND // MESSAGE_RATE
        start = (time.time_ns() // SECOND + 2) * SECOND
        due = np.arange(start, start + LATENCY_SECONDS * SECOND, step)
        refits, cpu = monitor.metric("tailwatch_refits_total"), cpu_seconds(pid)
        listener = client.pubsub(ignore_subscribe_messages=True)
        listener.subscribe(keys.UPDATES, ECHO)
        arguments = monitor.redis_url, load, due.tolist()
        multiprocessing.Process(target=send_on_schedule, args=arguments, daemon=True).start()
        figures, echoes, decode = {}, [], msgspec.json.Decoder(Figure).decode
        while time.time_ns() < due[-1] + 2 * SECOND:
            if message := listener.get_message(timeout=0.1):
                received = time.time_ns()
                if message["channel"].decode() == ECHO:
                    echoes.append(received - int(message["data"]))
                elif (figure := decode(message["data"])).status == "ok":
                    newest = round(figure.as_of.timestamp() * 1000) * MILLISECOND
                    figures.setdefault(figure.book, []).append((newest, received))
        assert len(figures) == BOOKS
        waits = []
        for newest, received in (np.array(each).T for each in figures.values()):
            # A figure that never came is an IndexError.
            waits.append(received[newest.searchsorted(due - step)] - due)
        assert monitor.metric("tailwatch_ticks_total") == TICK_RATE * LATENCY_SECONDS
        refits = monitor.metric("tailwatch_refits_total") - refits
        print(f"{TICK_RATE:,} ticks/s for {LATENCY_SECONDS} s, with {refits:.0f} GARCH refits")
        ours, bare = (np.percentile(t, [50, 99, 100]) / MILLISECOND for t in (waits, echoes))
        for name, (median, high, worst) in (("tick to figure", ours), ("Redis alone", bare)):
            print(f"  {name:16}{median:6.1f} ms median {high:6.1f} ms at 99% {worst:6.1f} ms worst")
        print(
            f"  {ours[1] / bare[1]:.1f} times Redis alone at 99%; "
            f"CPU {cpu_seconds(pid) - cpu:.1f} s; peak {peak_megabytes(monitor):.0f} MB; "
            f"load average {os.getloadavg()[0]:.1f}"
        )


def memory():
    """Event time runs fast, through an hour's closes and refits. Then comes a burst."""
    start = (time.time_ns() - 2 * HOUR) // MINUTE * MINUTE
    load, step = StandardLoad(start), HOUR // MEMORY_MESSAGES
    with warm_monitor(load) as monitor, redis.Redis.from_url(monitor.redis_url) as client:
        pid, began, samples = monitor.process.pid, time.monotonic(), []
        print(f"{MEMORY_TICKS:,} ticks; peak of the warm-up {peak_megabytes(monitor):.0f} MB")
        cpu = cpu_seconds(pid)
        for number in range(MEMORY_MESSAGES):
            at = start + number * step
            ticks = load.ticks(at, at + step, MEMORY_TICKS // MEMORY_MESSAGES)
            time.sleep(max(began + number * MEMORY_SECONDS / MEMORY_MESSAGES - time.monotonic(), 0))
            client.xadd(keys.TICKS, {"data": pack_ticks(ticks)})
            if number % 10 == 0:
                samples.append((megabytes(pid), client.info("memory")["used_memory"] / 1e6))
        eventually(lambda: monitor.metric("tailwatch_ticks_total") == MEMORY_TICKS)
        for number, part in enumerate(np.array_split(np.array(samples), 5), 1):
            (worker, server), most = np.median(part, axis=0), part[:, 1].max()
            print(
                f"  fifth {number}: worker {worker:.0f} MB; Redis {server:.0f}, at most {most:.0f}"
            )
        print(f"  CPU {cpu_seconds(pid) - cpu:.1f} s; peak {peak_megabytes(monitor):.0f} MB")
        burst(monitor, client, load, start + HOUR)


def burst(monitor, client, load, start):
    step, size = 50 * MINUTE // BURST_MESSAGES, BURST_TICKS // BURST_MESSAGES
    times = range(start, start + BURST_MESSAGES * step, step)
    messages = [pack_ticks(load.ticks(at, at + step, size)) for at in times]
    began = time.monotonic()
    for message in messages:
        client.xadd(keys.TICKS, {"data": message})
    sent, lag = time.monotonic() - began, monitor.metric("tailwatch_consumer_lag_messages")
    eventually(lambda: monitor.metric("tailwatch_ticks_total") == MEMORY_TICKS + BURST_TICKS)
    print(
        f"A burst of {BURST_TICKS:,} ticks in {sent:.1f} s: a lag of {lag:.0f} messages, "
        f"all applied after {time.monotonic() - began:.1f} s; peak {peak_megabytes(monitor):.0f} MB"
    )


if __name__ == "__main__":
    for chosen in sys.argv[1:] or ["latency", "memory"]:
        {"latency": latency, "memory": memory}[chosen]()
