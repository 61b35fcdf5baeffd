"""A GARCH-EVT backtest of each symbol, long and short, as one writes it with arch and SciPy.

    python benchmarks/peers/arch_loop.py PRICES.csv --window N --first-fit N --refit-every N ...

Both fits start from their last answer. Between refits a linear filter carries the variance on.
It prints JSON.
"""

import argparse
import json
import time
import warnings

import numpy as np
import pandas as pd
from arch import arch_model
from scipy.signal import lfilter
from scipy.stats import genpareto


class Tail:
    """One side's generalized Pareto tail, in units of volatility."""

    def __init__(self, fraction):
        self._fraction = fraction
        self._shape, self._scale = 0.1, 0.6
        self.fits = 0

    def refit(self, losses, levels):
        """The VaR and CVaR at each level."""
        top = np.sort(losses)[-int(self._fraction * len(losses)) - 1 :]
        # Coarse prices tie with the threshold, and excesses of zero would make the fit diverge.
        threshold, excesses = top[0], top[top > top[0]] - top[0]
        # The start must leave every excess inside the distribution's support.
        start = max(self._shape, -0.9 * self._scale / excesses[-1])
        shape, _, scale = genpareto.fit(excesses, start, floc=0, scale=self._scale)
        self._shape, self._scale = shape, scale
        self.fits += 1
        chances = (1 - levels) * len(losses) / len(excesses)
        var = threshold + scale / shape * (chances**-shape - 1)
        return var, (var + scale - shape * threshold) / (1 - shape)


def backtest(returns, options):
    """Breaches at each level with both sides pooled, and the fits made."""
    levels = np.array(options.confidence)
    tails = {side: Tail(options.tail_fraction) for side in (1, -1)}
    forecasts = {side: np.full((2, len(returns), len(levels)), np.nan) for side in tails}
    starts = range(options.first_fit, len(returns), options.refit_every)
    parameters = None
    for start in starts:
        window = returns[max(start - options.window, 0) : start]
        fit = arch_model(window, mean="Zero", rescale=False).fit(
            disp="off", starting_values=parameters, show_warning=False
        )
        omega, alpha, beta = parameters = fit.params.to_numpy()
        stop = min(start + options.refit_every, len(returns))
        shocks = omega + alpha * returns[start - 1 : stop - 1] ** 2
        carried = [beta * fit.conditional_volatility[-1] ** 2]
        volatility = np.sqrt(lfilter([1], [1, -beta], shocks, zi=carried)[0])
        for side, tail in tails.items():
            multiples = np.array(tail.refit(-side * fit.std_resid, levels))
            forecasts[side][:, start:stop] = multiples[:, None, :] * volatility[:, None]
    breaches = sum((-side * returns[:, None] > var).sum(0) for side, (var, _) in forecasts.items())
    return {
        "observations": sum(int(np.isfinite(var[:, 0]).sum()) for var, _ in forecasts.values()),
        "breaches": breaches.tolist(),
        "garch_fits": len(starts),
        "tail_fits": sum(tail.fits for tail in tails.values()),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file")
    for name in ("--window", "--first-fit", "--refit-every"):
        parser.add_argument(name, type=int, required=True)
    parser.add_argument("--tail-fraction", type=float, required=True)
    parser.add_argument("--confidence", type=float, nargs="+", required=True)
    parser.add_argument("--symbols", type=int, help="only so many, spread evenly over the names")
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # the optimizers probe bad points
    # arch's optimizer expects percentages.
    returns = {
        symbol: 100 * prices.pct_change().dropna().to_numpy()
        for symbol, prices in pd.read_csv(options.file).groupby("symbol")["price"]
    }
    days = {symbol: max(len(each) - options.first_fit, 0) for symbol, each in returns.items()}
    names = [symbol for symbol in returns if days[symbol]]
    count = min(options.symbols or len(names), len(names))
    chosen = [names[(2 * i + 1) * len(names) // (2 * count)] for i in range(count)]
    wall, cpu = time.perf_counter(), time.process_time()
    results = {symbol: backtest(returns[symbol], options) for symbol in chosen}
    loop = {"loop_seconds": time.perf_counter() - wall, "loop_cpu": time.process_time() - cpu}
    print(json.dumps({"results": results, "days": days, **loop}))


if __name__ == "__main__":
    main()
