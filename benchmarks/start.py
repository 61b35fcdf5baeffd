"""Seconds until `--help` ends and until `demo` is live, each beside the least it could take.

python -m benchmarks.start
"""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from contextlib import suppress
from pathlib import Path

from benchmarks.timed_process import TAILWATCH, reap, run_timed, with_bytecode_cache

HELP_ROUNDS, DEMO_ROUNDS = 11, 3
PATIENCE_SECONDS = 30
LIBRARIES = "import aiohttp.web, faust, numba, redis.asyncio"
_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def median(costs):
    return sorted(costs)[len(costs) // 2]


def wait_until_ok(url):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with suppress(urllib.error.HTTPError), _OPENER.open(f"{url}/books") as response:
            if {book["status"] for book in json.load(response)["books"]} == {"ok"}:
                return
        time.sleep(0.02)
    raise SystemExit(f"the demo's books are not ok {PATIENCE_SECONDS} s after it began to serve")


def start_demo(environment):
    """The cost until every book is `ok`, and when it said that it was compiling, if it did.

    CPU time and memory are known only at the end, so they include the stop.
    """
    started, notice, log = time.perf_counter(), None, ""
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*TAILWATCH, "demo", "--port", "0"], env=environment, **pipes) as demo:
        try:
            while not (serving := re.search(r"serving (\S+),", log)):
                if not (line := demo.stderr.readline()):
                    raise SystemExit(f"the demo ended:\n{log}")
                if "compiling" in line:
                    notice = time.perf_counter() - started
                log += line
            wait_until_ok(serving[1])
            seconds = time.perf_counter() - started
        finally:
            demo.send_signal(signal.SIGINT)
        return reap(demo, started)._replace(seconds=seconds), notice


def race(name, measure, peer_code, rounds, environment):
    """The two take turns, so that both meet the same load."""
    peer = [sys.executable, "-c", peer_code]
    run_timed(peer, environment)
    pairs = [(measure(), run_timed(peer, environment)[1]) for _ in range(rounds)]
    ours, theirs = map(median, zip(*pairs, strict=True))
    print(
        f"{name}, median of {rounds}\n  {ours}\n  {theirs}  python -c '{peer_code}'\n"
        f"  {ours.seconds / theirs.seconds:.1f} times as long",
        flush=True,
    )


def main():
    with tempfile.TemporaryDirectory() as directory:
        environment = with_bytecode_cache(Path(directory, "bytecode"))
        environment["NUMBA_CACHE_DIR"] = str(Path(directory, "kernels"))

        def show_help():
            return run_timed([*TAILWATCH, "--help"], environment)[1]

        show_help()
        race("--help", show_help, "pass", HELP_ROUNDS, environment)
        run_timed(
            [sys.executable, "-c", "import monitor.server.demo, monitor.server.lifecycle"],
            environment,
        )
        first, notice = start_demo(environment)
        if notice is None:
            raise SystemExit("the demo compiled its kernels without saying so")
        print(f"demo, compiling its kernels\n  {first}  it says so after {notice:.1f} s")
        race(
            "demo, cached", lambda: start_demo(environment)[0], LIBRARIES, DEMO_ROUNDS, environment
        )
    print(f"load average {os.getloadavg()[0]:.1f}; no peak reads below this script's own memory")


if __name__ == "__main__":
    main()
