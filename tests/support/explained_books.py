"""Warm engines whose books have stocks, currencies and options."""

from riskcore import BookSettings, InstrumentSettings
from riskcore.methods import METHODS
from riskcore.times import DAY, format_instant
from tests.support.markets import OPEN, Run, bar_ticks, closes, settings_for

PRICES = closes(601, 5)
TODAY = OPEN + len(PRICES) * DAY
A, B, C, D, E = PRICES[-1]


def option(kind, days=30):
    terms = {"underlying": "A", "strike": A, "implied_volatility": 0.16, "multiplier": 100}
    return InstrumentSettings(option=kind, expiry=format_instant(TODAY + int(days * DAY)), **terms)


INSTRUMENTS = {
    "call": option("call"),
    "put": option("put"),
    "D": InstrumentSettings(currency="EUR", multiplier=0.01),
}
BOOKS = {
    "stocks": {"A": 300, "B": -100, "C": 200},
    "foreign": {"A": 100, "D": 400},
    "options": {"call": -10, "put": -6, "B": 150, "D": -50},
    "money": BookSettings(positions={"A": 1e4, "B": 5e3}, constant_value=True),
}


def warm_run(books=BOOKS, prices=PRICES, **others):
    defaults = {"methods": tuple(METHODS), "instruments": INSTRUMENTS, "fx": {"EUR/USD": "E"}}
    run = Run(settings_for(books, bars=("1d",), **{"window": 500, **defaults, **others}))
    run.engine.warm_up([bar_ticks(prices, DAY, span=DAY)], TODAY)
    return run
