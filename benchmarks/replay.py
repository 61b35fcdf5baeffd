"""Replay through the agents to Redis, beside the same engine with no services around it.

python -m benchmarks.replay FILE...
"""

import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from monitor.backtest import run_backtest
from monitor.config import load_config
from monitor.files.source import read_ticks
from riskcore.engine.rehearsal import rehearse

ROUNDS = 3


def main(files: list[Path]) -> None:
    source = read_ticks(files)
    positions = ", ".join(f'"{name}" = {(-1) ** n * 1000}' for n, name in enumerate(source.symbols))
    with tempfile.TemporaryDirectory() as directory:
        desk = Path(directory, "desk.toml")
        desk.write_text(f'bars = ["1m"]\nbooks.desk.positions = {{ {positions} }}\n')
        config = load_config(desk)
        rehearse(config)
        live, whole, offline = [], [], []
        for round_ in range(ROUNDS):
            command = [sys.executable, "-m", "monitor", "run", desk, "--exit-when-done"]
            command += ["--port", "0", "--data-dir", Path(directory, str(round_))]
            command += [part for file in files for part in ("--replay", file)]
            started = time.perf_counter()
            log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
            whole.append(time.perf_counter() - started)
            live.append(float(re.search(r"replayed .* in (\S+) s", log)[1]))
            started = time.perf_counter()
            run_backtest(config, source, [], None, lambda _: None)
            offline.append(time.perf_counter() - started)
    print(f"{source.rows:,} ticks, the median of {ROUNDS} rounds")
    for name, seconds in (
        ("first tick sent to last figure in Redis", live),
        ("whole process, with start-up and reading", whole),
        ("the engine alone", offline),
    ):
        median = statistics.median(seconds)
        print(f"  {name:42}{median:6.2f} s {source.rows / median:12,.0f} ticks/s")
    ratio = statistics.median(live) / statistics.median(offline)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu, peak = (usage.ru_utime + usage.ru_stime) / ROUNDS, usage.ru_maxrss * 1024 / 1e6
    print(
        f"  the replay takes {ratio:.2f} times the engine's own time; the process's CPU is "
        f"{cpu:.1f} s, its peak {peak:.0f} MB"
    )


if __name__ == "__main__":
    main([Path(name) for name in sys.argv[1:]])
