"""What a whole process costs.

Linux counts the parent's memory at the fork in a child's peak, so callers import nothing large.
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

TAILWATCH = [sys.executable, "-m", "monitor"]
_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


class Cost(NamedTuple):
    seconds: float
    cpu: float
    peak_bytes: int

    def __str__(self):
        return f"{self.seconds:7.3f} s, CPU {self.cpu:7.3f} s, peak {self.peak_bytes / 1e6:4.0f} MB"


def with_bytecode_cache(directory):
    """An environment in which Python keeps its bytecode, as it does for an installed package."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if name != "PYTHONDONTWRITEBYTECODE" and not name.startswith("TAILWATCH_")
    }
    return {**kept, "PYTHONPYCACHEPREFIX": str(directory)}


def reap(process, started):
    """Wait for a process that must succeed. Its cost includes the children that it waited for."""
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - started
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * _RSS_UNIT)


def run_timed(command, environment):
    """The command's output and cost."""
    started = time.perf_counter()
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        return process.stdout.read(), reap(process, started)


def cpu_seconds(pid):
    """Of a running process, on Linux."""
    return time.clock_gettime((~pid << 3) | 2)  # the id that clock_getcpuclockid gives


def megabytes(pid, peak=False):
    """A running process's resident memory, on Linux."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:" if peak else "VmRSS:")[2].split()[0]) * 1024 / 1e6
