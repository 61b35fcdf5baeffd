"""How often the dynamic quantile and Diebold-Mariano tests reject a true hypothesis at 5%.

    python -m benchmarks.false_alarms [--runs 4000]

Losses are GARCH(1, 1) with Student's t shocks. A dash is a p-value that is withheld.
"""

import argparse
from collections import defaultdict

import numpy as np
from scipy.stats import chi2

from riskcore.validation import diebold_mariano, dynamic_quantile
from tests.support.right_forecasts import equally_wrong, garch, lasting_errors, true_risk

LENGTHS = {
    0.95: (100, 250, 1000, 5000),
    0.99: (500, 1000, 2500, 10_000),
    0.999: (5000, 10_000, 50_000),
}
AT_ONCE = 200


def p_values(random, losses, volatility, level):
    var, cvar = true_risk(level)
    if test := dynamic_quantile(losses, var * volatility, level):
        yield "DQ by chi2", chi2.sf(test.statistic, 6)
        yield "DQ", test.p_value
    if test := dynamic_quantile(losses / volatility, var, level):
        yield "DQ, constant VaR", test.p_value
    errors = lasting_errors(random, (2, len(losses)))
    for loss in ("quantile", "fz0"):
        for name, factors in (("alike", errors), ("low and high", equally_wrong(level, loss))):
            own, rival = (factor * volatility for factor in factors)
            means = {"cvar": cvar * own, "rival_cvar": cvar * rival} if loss == "fz0" else {}
            test = diebold_mariano(losses, var * own, var * rival, level, **means)
            yield f"DM {loss}, {name}", test.p_value


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=4000)
    batches = max(parser.parse_args().runs // AT_ONCE, 1)
    for level, lengths in LENGTHS.items():
        for periods in lengths:
            random, alarms = np.random.default_rng(periods), defaultdict(list)
            for _ in range(batches):
                for path in zip(*garch(random, AT_ONCE, periods), strict=True):
                    for name, p_value in p_values(random, *path, level):
                        alarms[name] += [] if p_value is None else [p_value < 0.05]
            rates = (f"{n} {f'{np.mean(a):.1%}' if a else '-'}" for n, a in alarms.items())
            print(f"{level:.1%} {periods:,}: {'; '.join(rates)}", flush=True)


if __name__ == "__main__":
    main()
