"""The cost of backtesting today's positions: `python -m benchmarks.history_backtest`."""

import time
import tracemalloc
from itertools import pairwise

import numpy as np

from riskcore.books.settings import BookSettings
from riskcore.engine.engine import RiskEngine
from riskcore.engine.history_backtest import backtest_on_history
from riskcore.engine.precompile import precompile
from riskcore.engine.tested_books import batches, closes_of, subject_of
from riskcore.feed.ticks import Ticks
from riskcore.settings import RECOMMENDED_METHODS, EngineSettings
from riskcore.times import DAY

_DAYS, _FIRST = 1260, 16_000


def warmed(books: int, positions: int, symbols: int) -> RiskEngine:
    random, names = np.random.default_rng(0), [f"S{each}" for each in range(symbols)]
    held = (random.choice(names, positions, replace=False).tolist() for _ in range(books))
    settings = EngineSettings(
        books={f"B{n}": BookSettings(positions=dict.fromkeys(s, 1.0)) for n, s in enumerate(held)},
        methods=RECOMMENDED_METHODS,
    )
    precompile(settings)
    prices = 100 * np.cumprod(1 + 0.01 * random.standard_t(5, (_DAYS, symbols)), axis=0)
    codes, days = np.tile(np.arange(symbols), _DAYS), np.arange(_DAYS).repeat(symbols)
    ticks = Ticks(tuple(names), codes, (_FIRST + days) * DAY, prices.ravel(), DAY)
    engine = RiskEngine(settings)
    engine.warm_up([ticks], (_FIRST + _DAYS + 1) * DAY)
    return engine


def backtest(engine: RiskEngine) -> list[float]:
    """The CPU time at each pause."""
    view, pauses = engine.view(), [time.thread_time()]

    def pause() -> None:
        pauses.append(time.thread_time())

    for batch in batches([*filter(None, (subject_of(view, n) for n in engine.settings.books))]):
        closes = dict(closes_of(view, sorted({s for each in batch for s in each.closes})))
        pause()
        assert len(backtest_on_history(engine.settings, batch, closes, pause)) == len(batch)
    return pauses


def main() -> None:
    for books, positions, symbols in ((1, 10, 10), (1, 100, 100), (50, 100, 500)):
        engine = warmed(books, positions, symbols)
        pauses = backtest(engine)
        longest = max(after - before for before, after in pairwise(pauses[1:]))
        tracemalloc.start()
        backtest(engine)
        memory = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"{books} books of {positions}, {symbols} symbols: {pauses[-1] - pauses[0]:.1f} s, "
            f"at most {longest * 1000:.0f} ms between pauses, {memory / 1e6:.0f} MB",
            flush=True,
        )


if __name__ == "__main__":
    main()
