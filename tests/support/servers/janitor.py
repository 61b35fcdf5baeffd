"""Ends the processes that a test run leaves, however the run ends.

The janitor is a process of its own that waits for a pipe from pytest to close, as it does even
when pytest is killed.
"""

import os
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from tests.support.sharing import RUN_VARIABLE

# These write their process title over their environment, and are known by their directory.
_RETITLED = ("redis-server", "valkey-server")


@contextmanager
def janitor(directory):
    """No process started within the block outlives it."""
    with subprocess.Popen(
        [sys.executable, "-m", __name__, directory],
        cwd=Path(__file__).resolve().parents[2],
        stdin=subprocess.PIPE,
        start_new_session=True,  # out of the reach of Ctrl-C
    ):
        os.environ[RUN_VARIABLE] = str(directory)
        try:
            yield
        finally:
            del os.environ[RUN_VARIABLE]


def _kill_processes_of(directory):
    killed = []
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.environ().get(RUN_VARIABLE) == directory or (
                process.name() in _RETITLED and Path(process.cwd()).is_relative_to(directory)
            ):
                process.kill()
                killed.append(process)
    return killed


if __name__ == "__main__":
    sys.stdin.read()
    while _kill_processes_of(sys.argv[1]):  # one may have started another meanwhile
        pass
