"""A small firm: desks under one parent, on minute bars with gaps, young symbols and thin ones."""

import numpy as np

from riskcore.books.limit_settings import LimitSettings
from riskcore.books.settings import BookSettings
from riskcore.engine.engine import RiskEngine
from riskcore.feed.frames import reduce_ticks
from riskcore.feed.ticks import Ticks
from riskcore.products.base.terms import InstrumentSettings
from riskcore.times import MINUTE, SECOND
from tests.support.markets import OPEN, bar_ticks, closes, settings_for

SYMBOLS = tuple(f"S{number:03}" for number in range(120))
YOUNG, SHORT, THIN, QUIET = SYMBOLS[0:3], SYMBOLS[3:6], SYMBOLS[6:9], SYMBOLS[9:11]
LIQUID = SYMBOLS[11]  # it has every bar, and so leads any book that holds much of it
DESKS = ("a", "b", "c")
BARS = 260

LIMITS = {
    "var": LimitSettings(measure="var", max=3e4),
    "cvar": LimitSettings(measure="cvar", max=1e6, method="historical", confidence=0.975),
    "garch": LimitSettings(measure="var", max=1e6, method="garch"),
    "ewma": LimitSettings(measure="var", max=1e6, method="ewma"),
    "gross": LimitSettings(measure="gross", max=1e7),
    "net": LimitSettings(measure="net", max=1e7),
    "loss": LimitSettings(measure="loss", max=1e7),
}


class Firm:
    """`now` is just after its newest tick."""

    def __init__(self, seed=0, missing=0.1, limits=LIMITS, unpriced=False, **options):
        self.random = random = np.random.default_rng(seed)
        books = {"firm": BookSettings(limits=limits)}
        for name in DESKS:
            held = {*random.choice(SYMBOLS[:110], 60).tolist(), YOUNG[0], THIN[0], QUIET[0]}
            positions = {each: float(random.choice([-300, 1, 200, 400])) for each in sorted(held)}
            positions |= {LIQUID: 400.0} if name != "c" else {}
            positions |= {"S050X": 20.0} if unpriced else {}
            books[name] = BookSettings(positions=positions, parent="firm", limits=limits)
        terms = dict.fromkeys(QUIET, InstrumentSettings(stale_after="70s"))
        self.settings = settings_for(books, window=200, instruments=terms, **options)
        prices = closes(BARS, len(SYMBOLS), seed, 0.002)
        self.prices = prices[-1].copy()
        if missing:
            prices[(random.random(prices.shape) < missing) & (np.array(SYMBOLS) != LIQUID)] = np.nan
            prices[:-30, :3] = prices[:-140, 3:6] = prices[100:230, 6:9] = np.nan
            prices[-1] = self.prices
        self.engine, self.now = RiskEngine(self.settings), OPEN + BARS * MINUTE
        self.engine.apply(reduce_ticks(bar_ticks(prices, symbols=SYMBOLS), self.settings.timing))
        self.tick(10 * SECOND)

    def frame(self, after, move=0.0005, without=()):
        self.now += after
        self.prices *= 1 + move * self.random.standard_normal(len(SYMBOLS))
        codes = np.array([code for code, name in enumerate(SYMBOLS) if name not in without])
        times = np.full(len(codes), self.now)
        ticks = Ticks(SYMBOLS, codes, times, self.prices[codes], 0)
        return reduce_ticks(ticks, self.settings.timing, times)

    def tick(self, after, **options):
        return self.engine.apply(self.frame(after, **options))
