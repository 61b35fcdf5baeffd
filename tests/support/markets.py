"""Small simulated markets, and driving an engine over them."""

from dataclasses import replace

import numpy as np

from riskcore.books.settings import BookSettings
from riskcore.engine.engine import RiskEngine
from riskcore.feed.frames import Frame, reduce_ticks
from riskcore.feed.ticks import Ticks
from riskcore.model import ModelSettings
from riskcore.settings import EngineSettings
from riskcore.times import DAY, MINUTE

OPEN = 19_000 * DAY  # 2022-01-08 00:00 UTC
LATER = OPEN + 10_000 * DAY


def settings_for(books, *, window=120, bars=("1m",), model=None, **others):
    books = {
        name: book if isinstance(book, BookSettings) else BookSettings(positions=book)
        for name, book in books.items()
    }
    model = ModelSettings(window=window, min_bars=100, **(model or {}))
    return EngineSettings(books=books, bars=bars, model=model, **others)


def ticks_of(*rows, span=0):
    """Ticks from (symbol, time, price) rows."""
    symbols = tuple(dict.fromkeys(row[0] for row in rows))
    codes = np.array([symbols.index(row[0]) for row in rows], np.int64)
    times = np.array([row[1] for row in rows], np.int64)
    return Ticks(symbols, codes, times, np.array([row[2] for row in rows], float), span)


def rows_of(ticks):
    names = [ticks.symbols[code] for code in ticks.codes]
    return list(zip(names, ticks.times.tolist(), ticks.prices.tolist(), strict=True))


def closes(bars, symbols=2, seed=0, volatility=0.01):
    """Correlated, heavy-tailed prices [bar, symbol]."""
    random = np.random.default_rng(seed)
    shocks = random.standard_t(5, (bars, 1)) + random.standard_t(5, (bars, symbols))
    return 100 * np.cumprod(1 + volatility * shocks / np.sqrt(10 / 3), axis=0)


def bar_ticks(prices, bar=MINUTE, start=OPEN, span=0, symbols="ABCDEFGH"):
    """One tick for each symbol at the start of each bar; NaN is no trade."""
    rows, codes = np.nonzero(~np.isnan(prices))
    names = tuple(symbols[: prices.shape[1]])
    return Ticks(names, codes, start + rows * bar, prices[rows, codes], span)


def weekday_closes(prices):
    """Daily rows from Monday to Friday, starting just after OPEN."""
    ticks = bar_ticks(prices, 1, 0, DAY)
    days = np.busday_offset(np.datetime64(OPEN // DAY, "D"), ticks.times, roll="forward")
    return replace(ticks, times=days.astype(np.int64) * DAY)


def disordered_ticks(bars, seed=0):
    """Several ticks a bar, with repeated timestamps, gaps, and some that come too late."""
    random = np.random.default_rng(seed)
    count = 8 * bars
    times = OPEN + np.sort(random.integers(0, bars * 12, count)) * (MINUTE // 12)
    times -= (random.random(count) < 0.05) * random.integers(0, 2 * MINUTE, count)
    codes = random.choice(3, count, p=[0.6, 0.3, 0.1])
    return Ticks(("A", "B", "C"), codes, times, closes(count, 3, seed, 0.002)[range(count), codes])


class Run:
    """An engine, and all that it judged and raised."""

    def __init__(self, settings, state=None):
        self.judged, self.events = [], []
        self.restart(settings, state)

    def restart(self, settings, state):
        self.engine = RiskEngine(settings, state, on_judgement=self._note)

    def feed(self, ticks, batch=None):
        batch = batch or max(len(ticks), 1)
        for start in range(0, len(ticks), batch):
            self.apply(reduce_ticks(ticks[start : start + batch], self.engine.settings.timing))
        return self

    def apply(self, frame):
        self.events += self.engine.apply(frame)
        return self

    def finish(self):
        return self.apply(Frame(finished_at=LATER))

    def of(self, book):
        return [row[1:] for row in self.judged if row[0] == book]

    def _note(self, judgement):
        names = list(self.engine.settings.books)
        for row, book in enumerate(judgement.books):
            figures = (judgement.var[row].tolist(), judgement.cvar[row].tolist())
            when = (judgement.horizon, judgement.start)
            self.judged.append((names[book], *when, *figures, float(judgement.loss[row])))


def figure(snapshot, method="evt", confidence=0.99, horizon=None):
    return next(
        each
        for each in snapshot.risk
        if (each.method, each.confidence) == (method, confidence)
        and horizon in (None, each.horizon)
    )
