"""Replay through the agents to Redis, beside the same engine with no services around it.

python -m benchmarks.replay [FILE...]

It replays the standard load, and then the files into one book on one-minute bars.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import polars as pl

from benchmarks.loads.standard import StandardLoad, as_table
from benchmarks.timed_process import cpu_seconds, megabytes
from monitor.backtest.run import run_backtest
from monitor.config import load_config
from monitor.files.source import read_ticks
from monitor.sources.history import read_history
from riskcore.engine.precompile import precompile
from riskcore.times import HOUR, MINUTE, SECOND
from tests.support.monitor_process import Monitor

ROUNDS = 3
STANDARD_SECONDS, TICKS_A_SECOND = 1200, 8000  # 20 closes, and so a refit of every symbol


def standard_files(directory):
    start = (time.time_ns() - HOUR) // MINUTE * MINUTE
    load, file = StandardLoad(start), directory / "ticks.csv"
    config = load.write(directory)
    seconds = range(start, start + STANDARD_SECONDS * SECOND, SECOND)
    tables = (as_table(load.ticks(at, at + SECOND, TICKS_A_SECOND)) for at in seconds)
    pl.concat(tables).write_csv(file)
    return config, [file]


def one_book(directory, files):
    symbols, config = read_ticks(files).symbols, directory / "desk.toml"
    positions = ", ".join(f'"{name}" = {(-1) ** n * 1000}' for n, name in enumerate(symbols))
    config.write_text(f'bars = ["1m"]\nbooks.desk.positions = {{ {positions} }}\n')
    return config, files


def replay(config, files):
    """The replay's seconds, the whole process's, its CPU and its peak."""
    arguments = [part for file in files for part in ("--replay", file.resolve())]
    with tempfile.TemporaryDirectory() as directory:
        started, monitor = time.perf_counter(), Monitor(Path(directory), "run", config, *arguments)
        try:
            seconds = float(monitor.wait_for_log(r"replayed .* in (\S+) s")[1])
            whole, pid = time.perf_counter() - started, monitor.process.pid
            assert not monitor.metric("tailwatch_ticks_rejected_total", reason="late")
            return seconds, whole, cpu_seconds(pid), megabytes(pid, peak=True)
        finally:
            monitor.stop()


def engine_alone(config, source, history):
    """From the first batch's end, which leaves the warm-up out."""
    moments = []
    run_backtest(config, source, history, None, lambda _: moments.append(time.perf_counter()))
    return time.perf_counter() - moments[0]


def measure(name, path, files):
    config, source = load_config(path), read_ticks(files)
    history = read_history(config)
    precompile(config)
    rounds = [(*replay(path, files), engine_alone(config, source, history)) for _ in range(ROUNDS)]
    live, whole, cpu, peak, offline = map(statistics.median, zip(*rounds, strict=True))
    print(f"{name}: {source.rows:,} ticks, the median of {ROUNDS} rounds")
    for label, seconds in (
        ("first tick sent to last figure in Redis", live),
        ("whole process, with start-up and reading", whole),
        ("the engine alone", offline),
    ):
        print(f"  {label:42}{seconds:6.2f} s {source.rows / seconds:12,.0f} ticks/s")
    print(
        f"  {live / offline:.2f} times the engine's own time; CPU {cpu:.1f} s; peak {peak:.0f} MB"
    )


def main(files):
    with tempfile.TemporaryDirectory() as directory:
        measure("The standard load", *standard_files(Path(directory)))
        if files:
            measure("The files", *one_book(Path(directory), files))


if __name__ == "__main__":
    main([Path(name) for name in sys.argv[1:]])
