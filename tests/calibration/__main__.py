"""`python -m tests.calibration DATA` prints the manual's table of `evt` and `evt_adaptive`."""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from tests.calibration import measures
from tests.calibration.data_sets import DATA_SETS, INTRADAY, MARKETS, STOCKS
from tests.calibration.measures import AT_99

_HEADINGS = ("Data", "Forecasts", "99%", "99.9%", "Loss", "Runs", "Kupiec", "Changes")


def row(name, records):
    rates, runs = measures.breach_rates(records), measures.runs(records)[:, AT_99]
    passes = measures.kupiec_passes(records).sum(axis=1)
    return _line(
        name,
        f"{sum(len(each.loss) for each in records):,}",
        _both(rates[:, AT_99], ".2%"),
        _both(rates[:, -1], ".2%"),
        f"{measures.loss_ratios(records)[AT_99]:.3f}",
        _both(runs, ".1f"),
        f"{_both(passes, 'd')} of {len(records) * len(measures.LEVELS)}",
        _both(measures.state_changes(records), ".0f"),
    )


def print_table(results):
    print(_line(*_HEADINGS), "|---" * len(_HEADINGS) + "|", sep="\n")
    for data_set, books in zip(DATA_SETS, results, strict=True):
        print(row(data_set.name, [*books.values()]))
    for name, groups in (
        (STOCKS, [STOCKS]),
        (MARKETS, [MARKETS]),
        ("All daily", [STOCKS, MARKETS]),
        ("All intraday", [INTRADAY]),
    ):
        chosen = (
            books for each, books in zip(DATA_SETS, results, strict=True) if each.group in groups
        )
        print(row(f"**{name}**", [record for books in chosen for record in books.values()]))


def _backtest(data, number):
    return measures.backtest(DATA_SETS[number], data)


def _both(figures, spec):
    return " → ".join(format(each, spec) for each in figures)


def _line(*cells):
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        print_table([*pool.map(partial(_backtest, Path(sys.argv[1])), range(len(DATA_SETS)))])
