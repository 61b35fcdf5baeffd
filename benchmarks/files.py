"""Seconds to read clean price files, beside Polars parsing the same columns and checking nothing.

python -m benchmarks.files [ROWS]
"""

import contextlib
import io
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from monitor.files.source import read_ticks

ROUNDS, DAYS, SYMBOLS = 3, 5000, 500


def ticks(rows, rng):
    codes = rng.integers(0, SYMBOLS, rows)
    times = pl.Series(1_700_000_000_000 + np.cumsum(rng.integers(0, 5, rows)))
    prices = (20 + codes) * np.exp(np.cumsum(rng.normal(0, 1e-5, rows)))
    return times.cast(pl.Datetime("ms")).dt.strftime("%Y-%m-%dT%H:%M:%S%.3fZ"), codes, prices


def closes(rows, rng):
    count = rows // DAYS
    days = np.tile(np.busday_offset("2004-01-05", np.arange(DAYS)), count)
    prices = 100 * np.exp(np.cumsum(rng.normal(0, 0.01, (count, DAYS)), axis=1))
    return days, np.repeat(np.arange(count), DAYS), prices.ravel()


def least_seconds(read, *arguments, **options):
    costs = []
    for _ in range(ROUNDS):
        start = time.perf_counter()
        with contextlib.redirect_stderr(io.StringIO()):
            read(*arguments, **options)
        costs.append(time.perf_counter() - start)
    return min(costs)


def main(most=10_000_000):
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "prices.csv")
        for make in (ticks, closes):
            costs = []
            for rows in (most // 10, most):
                times, codes, prices = make(rows, np.random.default_rng(0))
                symbols = "S" + pl.Series(codes).cast(pl.String)
                columns = {"timestamp": times, "symbol": symbols, "price": prices.round(2)}
                pl.DataFrame(columns).write_csv(path)
                costs.append(least_seconds(read_ticks, [path]))
            peer = least_seconds(pl.read_csv, path, try_parse_dates=True)
            print(
                f"{most:,} {make.__name__}: {costs[1]:.2f} s, {costs[1] / peer:.1f} times Polars, "
                f"and {costs[1] / costs[0]:.1f} times a tenth of them"
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
