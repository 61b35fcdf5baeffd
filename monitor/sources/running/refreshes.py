"""When a symbol's daily bars are fetched again: for its official close, and for a split."""

import time
from collections.abc import Collection

import numpy as np

from monitor.sources.running.configured import Configured
from monitor.sources.running.listings import Listings
from riskcore.feed.ticks import Ticks
from riskcore.markets.calendar import Calendar
from riskcore.times import DAY, HOUR, MINUTE, SECOND

_LOOKING = 10 * SECOND
_SETTLING = 5 * MINUTE  # after an open or a close, by when the vendor has it; and after a jump
_JUMP = 1.15  # from one price to the next. A split of 6 for 5 is more
_DOUBTED = 8 * HOUR  # for which a jump is asked about, as trading may begin long before the open


class Refreshes:
    def __init__(self, source: Configured) -> None:
        self._source = source
        self._looked = 0
        self._phases: dict[tuple[Calendar, int], tuple[bool, int]] = {}
        self._prices: dict[str, float] = {}
        self._jumps: dict[str, tuple[int, int]] = {}  # when, and when it was last asked about

    def due(self, listings: Listings, followed: Collection[str]) -> set[str]:
        """Those whose market has just opened or closed, and those with a jump to explain."""
        if (now := time.time_ns()) - self._looked < _LOOKING:
            return set()
        self._looked, due = now, set[str]()
        for (calendar, delay), symbols in listings.markets(self._source, followed).items():
            trading, day = calendar.locate(np.array([now - delay - _SETTLING]))
            phase = bool(trading[0]), int(day[0])
            due.update(symbols if self._phases.get((calendar, delay), phase) != phase else ())
            self._phases[calendar, delay] = phase
        self._jumps = {s: each for s, each in self._jumps.items() if now - each[0] < _DOUBTED}
        for symbol, (when, asked) in self._jumps.items():
            if now - asked >= _SETTLING:
                self._jumps[symbol] = when, now
                due.add(symbol)
        return due

    def jumped(self, listings: Listings, ticks: Ticks) -> set[str]:
        """Those that have just leapt, and had not lately."""
        jumped = set()
        for code, price in zip(ticks.codes.tolist(), ticks.prices.tolist(), strict=True):
            if (symbol := ticks.symbols[code]) not in listings.listed:
                continue
            last = self._prices.get(symbol) or self._last_close(listings, symbol) or price
            self._prices[symbol] = price
            if not last / _JUMP < price < last * _JUMP and symbol not in self._jumps:
                self._jumps[symbol] = (now := time.time_ns()), now
                jumped.add(symbol)
        return jumped

    def _last_close(self, listings: Listings, symbol: str) -> float | None:
        closes = listings.listed[symbol][1].rows(DAY)["close"]
        return float(closes[-1]) * listings.scale(self._source, symbol) if len(closes) else None
