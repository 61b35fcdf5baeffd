"""The whole `tailwatch backtest` process, beside a loop over arch and SciPy.

    python -m benchmarks.backtest PRICES.csv [--whole]

The file has daily rows with the columns timestamp, symbol and price.
"""

import argparse
import json
import os
import sys
import tempfile
from pathlib import Path

from benchmarks.timed_process import TAILWATCH, Cost, run_timed, with_bytecode_cache

PEER = [sys.executable, str(Path(__file__).parent / "peers" / "arch_loop.py")]
PEER_SYMBOLS = 3
LEVEL = 0.99
_PRINT_DEFAULTS = (
    "import msgspec; from riskcore.settings import EngineSettings;"
    "print(msgspec.json.encode(EngineSettings(books={})).decode())"
)


def peer_command(path, defaults, symbols):
    model = defaults["model"]
    flags = {
        "--window": [model["window"]],
        "--first-fit": [min(model["min_bars"], model["window"])],
        "--refit-every": [model["refit_every"]],
        "--tail-fraction": [model["tail_fraction"]],
        "--confidence": defaults["confidence"],
        **({"--symbols": [symbols]} if symbols else {}),
    }
    return [*PEER, path, *(str(word) for flag, values in flags.items() for word in (flag, *values))]


def scaled_to_the_file(cost, peer):
    """Only the loop grows: the imports and the reading of the whole file are paid once."""
    rest = sum(peer["days"].values()) / sum(peer["days"][name] for name in peer["results"]) - 1
    seconds, cpu = cost.seconds + rest * peer["loop_seconds"], cost.cpu + rest * peer["loop_cpu"]
    return Cost(seconds, cpu, cost.peak_bytes)


def breach_rate(counts):
    breaches, observations = map(sum, zip(*counts, strict=True))
    return f"{breaches / observations:.3%} of {observations:,}"


def print_work(defaults, verdicts, peer):
    results, column = peer["results"], defaults["confidence"].index(LEVEL)
    tail_fits = sum(each["tail_fits"] for each in results.values())
    days = sum(each["observations"] for each in results.values())
    print(
        f"Tailwatch is set to refit each GARCH and each book's tail every "
        f"{defaults['model']['refit_every']} days, and judges {', '.join(defaults['methods'])}.\n"
        f"The peer made {sum(each['garch_fits'] for each in results.values()):,} GARCH fits and "
        f"{tail_fits:,} tail fits, one every {days / tail_fits:.1f} days of a book, "
        "and judges only GARCH with that tail."
    )
    ours = {
        each["book"]: (each["breaches"], each["observations"])
        for each in verdicts
        if (each["method"], each["confidence"]) == ("evt", LEVEL)
    }
    shared = [counts for book, counts in ours.items() if book.rpartition(":")[0] in results]
    theirs = [(each["breaches"][column], each["observations"]) for each in results.values()]
    print(
        f"Breaches at {LEVEL:.0%}, long and short: Tailwatch {breach_rate(ours.values())}; on the "
        f"peer's symbols, Tailwatch {breach_rate(shared)} and the peer {breach_rate(theirs)}."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", help="a price file")
    parser.add_argument("--whole", action="store_true", help="run the peer on every symbol")
    options = parser.parse_args()
    command = [*TAILWATCH, "backtest", options.file, "--json"]
    with tempfile.TemporaryDirectory() as directory:
        environment = with_bytecode_cache(directory)
        defaults = json.loads(run_timed([sys.executable, "-c", _PRINT_DEFAULTS], environment)[0])
        # Untimed, to cache each side's bytecode and Tailwatch's kernels.
        run_timed([*PEER, "--help"], environment)
        run_timed(command, environment)
        verdicts, ours = run_timed(command, environment)
        symbols = None if options.whole else PEER_SYMBOLS
        output, measured = run_timed(peer_command(options.file, defaults, symbols), environment)
    peer = json.loads(output)
    theirs = scaled_to_the_file(measured, peer)
    print(
        f"{len(peer['days'])} symbols, {sum(peer['days'].values()):,} symbol-days forecast; "
        f"load average {os.getloadavg()[0]:.1f}\n"
        f"  Tailwatch     {ours}\n"
        f"  arch + SciPy  {measured}  on {', '.join(peer['results'])}"
    )
    if theirs != measured:
        print(f"  arch + SciPy  {theirs}  SCALED by symbol-days, not measured; --whole runs all")
    print(
        f"  {theirs.seconds / ours.seconds:.1f}x by the clock, {theirs.cpu / ours.cpu:.1f}x in CPU"
    )
    print_work(defaults, json.loads(verdicts)["results"], peer)


if __name__ == "__main__":
    main()
