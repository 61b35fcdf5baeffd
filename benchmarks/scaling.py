"""The engine with ten times the standard load's symbols, or its books, beside the standard load.

python -m benchmarks.scaling

Each size runs in a process of its own. Memory is the peak's rise from before the history is made.
"""

import multiprocessing
import resource
import time

from benchmarks.loads.standard import BOOKS, SYMBOLS, StandardLoad
from riskcore.books.settings import BookSettings
from riskcore.engine.engine import RiskEngine
from riskcore.engine.precompile import precompile
from riskcore.feed.frames import reduce_ticks
from riskcore.settings import EngineSettings
from riskcore.times import DAY, MINUTE

START = 20_000 * DAY
MINUTES = 20  # one refit of every symbol
TICKS_A_MINUTE = 100  # for each symbol
BOOKS_A_REVIEW = 5


def measure(symbols, books):
    load = StandardLoad(START, symbols=symbols)
    held = {name: BookSettings(positions=legs) for name, legs in load.books(books).items()}
    settings, names = EngineSettings(books=held, bars=("1m", "1d")), list(held)
    precompile(settings)
    before, history = peak_megabytes(), [load.history(DAY), load.history(MINUTE)]
    began, engine = time.process_time(), RiskEngine(settings)
    engine.warm_up(history, START)
    warm = time.process_time()
    for at in range(START, START + MINUTES * MINUTE, MINUTE):
        ticks = load.ticks(at, at + MINUTE, symbols * TICKS_A_MINUTE)
        engine.apply(reduce_ticks(ticks, settings.timing))
        for first in range(0, books, BOOKS_A_REVIEW):
            snapshots, _ = engine.review(names[first : first + BOOKS_A_REVIEW], at + MINUTE)
            assert all(book.risk[0].var for book in snapshots)
    return warm - began, time.process_time() - warm, peak_megabytes() - before


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def main():
    sizes = [(len(SYMBOLS), BOOKS), (10 * len(SYMBOLS), BOOKS), (len(SYMBOLS), 10 * BOOKS)]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        costs = pool.starmap(measure, sizes, chunksize=1)
    for (symbols, books), cost in zip(sizes, costs, strict=True):
        parts = (
            f"{name} {amount:6.1f} {unit} ({amount / base:4.1f} times)"
            for name, unit, amount, base in zip(
                ("warm-up CPU", "live CPU", "memory"), ("s", "s", "MB"), cost, costs[0], strict=True
            )
        )
        print(f"{symbols:5} symbols, {books:3} books: {', '.join(parts)}")


if __name__ == "__main__":
    main()
