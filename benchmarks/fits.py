"""The speed of the GARCH and GPD fits as ratios to arch and SciPy, and their likelihoods.

    python -m benchmarks.fits [PRICES.csv ...]

Each file has the columns timestamp, symbol and price. Without one the returns are simulated.
"""

import argparse
import os
import time
import warnings

import numpy as np
import polars as pl
from arch import arch_model
from scipy.stats import genpareto

from benchmarks.timed_process import megabytes
from riskcore import fit_garch, fit_gpd

WINDOW = 1000


def simulated_windows(count):
    for shocks in np.random.default_rng(1).standard_t(6, (count, WINDOW)) / np.sqrt(1.5):
        variance, returns = 1.0, []
        for shock in shocks:
            returns.append(shock * variance**0.5)
            variance = 0.02 + 0.08 * returns[-1] ** 2 + 0.9 * variance
        yield np.array(returns)


def file_windows(path, count):
    """Windows spread evenly over the file's symbols and dates."""
    windows = []
    for rows in pl.read_csv(path, schema_overrides={"price": pl.Float64}).partition_by("symbol"):
        returns = rows["price"].pct_change().drop_nulls().to_numpy()
        windows += [returns[end - WINDOW : end] for end in range(WINDOW, len(returns) + 1, 20)]
    if not windows:
        raise SystemExit(f"{path}: no symbol has {WINDOW} returns")
    return [windows[i] for i in np.unique(np.linspace(0, len(windows) - 1, count).astype(int))]


def timed(repeats, function, *arguments, **options):
    """The result, and the shortest time of a few calls."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*arguments, **options)
        seconds.append(time.perf_counter() - start)
    return result, min(seconds)


def fit_with_arch(returns):
    # On returns of unit variance, a backcast of 1 is the pre-sample that fit_garch uses.
    model = arch_model(returns, mean="Zero", rescale=False)
    return model.fit(disp="off", backcast=1.0, show_warning=False)


def race_garch(returns):
    ours, our_time = timed(3, fit_garch, returns)
    theirs, their_time = timed(3, fit_with_arch, returns)
    return our_time, their_time, ours.log_likelihood - theirs.loglikelihood


def race_gpd(losses):
    ours, our_time = timed(3, fit_gpd, losses)
    excesses = np.sort(losses)[-ours.exceedances :] - ours.threshold
    theirs, their_time = timed(3, genpareto.fit, excesses, floc=0)
    gain = genpareto.nnlf(theirs, excesses) - genpareto.nnlf((ours.xi, 0, ours.sigma), excesses)
    return our_time, their_time, gain


def report(name, peer, races):
    ours, theirs, gains = np.array(races).T
    print(
        f"  {name}: {ours.mean() * 1e6:.0f} µs, {peer} {theirs.mean() * 1e3:.1f} ms, "
        f"{theirs.sum() / ours.sum():.0f}x. Log-likelihood less {peer}'s: "
        f"least {gains.min():+.1e}, median {np.median(gains):+.1e}, most {gains.max():+.1e}; "
        f"lower by 0.01 in {(gains < -0.01).sum()}, higher in {(gains > 0.01).sum()}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", help="price files")
    parser.add_argument("--windows", type=int, default=100, help="windows from each file")
    options = parser.parse_args()
    sources = {path: file_windows(path, options.windows) for path in options.files}
    warnings.simplefilter("ignore", RuntimeWarning)  # the peers' optimizers probe bad points
    for name, windows in (sources or {"simulated": simulated_windows(options.windows)}).items():
        samples = [window / np.sqrt(np.mean(window**2)) for window in windows]
        print(f"{name}: {len(samples)} windows of {WINDOW} returns")
        report("GARCH", "arch", [race_garch(sample) for sample in samples])
        report("GPD", "SciPy", [race_gpd(-sample) for sample in samples])
    peak = megabytes(os.getpid(), peak=True)
    print(f"both sides, in one process: CPU {time.process_time():.1f} s; peak {peak:.0f} MB")


if __name__ == "__main__":
    main()
