"""Seconds from process start to /readyz at the standard load, beside a start with no state.

python -m benchmarks.restart
"""

import os
import signal
import statistics
import tempfile
import time
from pathlib import Path

import redis

from agents.messages.packed import pack_ticks
from agents.storage import keys
from benchmarks.loads.standard import BOOKS, SYMBOLS, StandardLoad
from riskcore.times import SECOND
from tests.support.monitor_process import Monitor, eventually

ROUNDS = 3
# What the log holds just before a checkpoint, at 10,000 ticks a second.
UNSAVED_SECONDS = 30
MESSAGES, TICKS_EACH = 600, 500


def timed_start(directory: Path, config: Path, *options: object) -> tuple[Monitor, float]:
    started = time.perf_counter()
    monitor = Monitor(directory, "run", config, *options).ready()
    return monitor, time.perf_counter() - started


def fill_log(monitor: Monitor, load: StandardLoad, start: int) -> int:
    """Return the ticks that the monitor has then accepted in all."""
    total = int(monitor.metric("tailwatch_ticks_total")) + MESSAGES * TICKS_EACH
    step = UNSAVED_SECONDS * SECOND // MESSAGES
    with redis.Redis.from_url(monitor.redis_url) as client:
        for at in range(start, start + MESSAGES * step, step):
            client.xadd(keys.TICKS, {"data": pack_ticks(load.ticks(at, at + step, TICKS_EACH))})
    eventually(lambda: monitor.metric("tailwatch_ticks_total") == total)
    return total


def main() -> None:
    # The ticks are dated as a recording, so that the wall clock closes none of their bars.
    start = time.time_ns() - 2 * 3600 * SECOND
    load = StandardLoad(start)
    seconds: dict[str, list[float]] = {"no state": [], "kill -9": [], "clean stop": []}
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        config, empty = load.write(directory), directory / "empty.toml"
        empty.write_text("books.one.positions = { A = 1 }\n")
        monitor, first = timed_start(directory, config)
        try:
            for round_ in range(ROUNDS):
                total = fill_log(monitor, load, start + round_ * UNSAVED_SECONDS * SECOND)
                for case, how in (("kill -9", signal.SIGKILL), ("clean stop", signal.SIGINT)):
                    monitor.stop(how)
                    monitor, taken = timed_start(directory, config)
                    seconds[case].append(taken)
                    assert monitor.metric("tailwatch_ticks_total") == total
            windows = monitor.get(f"/instruments/{SYMBOLS[0]}")["volatility"]
            assert [each["bars"] for each in windows] == [1000, 1000]
            books = monitor.get("/books")["books"]
            assert sum(all(row["var"] for row in book["risk"]) for book in books) == BOOKS
            with redis.Redis.from_url(monitor.redis_url) as client:
                size = sum(map(len, client.hvals(keys.SEGMENTS)))
        finally:
            monitor.stop()
        for round_ in range(ROUNDS):
            monitor, taken = timed_start(directory, empty, "--data-dir", f"empty{round_}")
            monitor.stop()
            seconds["no state"].append(taken)
    print(f"{ROUNDS} rounds; segments {size / 1e6:.1f} MB; load average {os.getloadavg()[0]:.1f}")
    print(f"  {'first start':12}{first:6.2f} s, with the history")
    for case, taken in seconds.items():
        median = statistics.median(taken)
        ratio = median / statistics.median(seconds["no state"])
        print(f"  {case:12}{median:6.2f} s median {max(taken):6.2f} s worst {ratio:5.2f} times")


if __name__ == "__main__":
    main()
