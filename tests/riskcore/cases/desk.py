"""A desk that drives the engine as a live monitor does, with a wall clock."""

from functools import cache

import msgspec
import numpy as np
import pandas as pd

from agents.messages import arrays
from riskcore import EngineSettings, Fill, Frame, RiskEngine, make_ticks, reduce_ticks
from riskcore.limits.check import check_trades
from riskcore.times import SECOND
from tests.support.markets import figure

FIVE = ("AAPL", "JPM", "XOM", "KO", "PFE")
NEW_YORK, TOKYO = "America/New_York", "Asia/Tokyo"


def at(text, zone=NEW_YORK):
    return pd.Timestamp(text, tz=zone).value


@cache
def table(path):
    """[date, symbol]. Copy it before changing it."""
    rows = pd.read_csv(path, parse_dates=["timestamp"])
    return rows.pivot(index="timestamp", columns="symbol", values="price")


def invented(last_date, count=300, seed=0, **last_prices):
    """Weekday closes that end on the given prices."""
    shocks = np.random.default_rng(seed).standard_t(5, (count, len(last_prices) + 1))
    paths = np.cumprod(1 + 0.005 * (shocks[:, :1] + shocks[:, 1:]), axis=0)
    prices = paths / paths[-1] * list(last_prices.values())
    return pd.DataFrame(prices, pd.bdate_range(end=last_date, periods=count), list(last_prices))


def history_of(closes, spacing="1d"):
    rows = closes.stack().dropna()
    dates, symbols = (rows.index.get_level_values(level) for level in (0, 1))
    return [make_ticks(list(symbols), dates.to_numpy(), rows.to_numpy(), spacing=spacing)]


def worth(amount, closes, symbols):
    return {symbol: round(amount / float(closes[symbol].iloc[-1])) for symbol in symbols}


def limit(measure, most):
    return {measure: {"measure": measure, "max": most}}


class Desk:
    def __init__(self, closes, now, positions=None, limits=None, **settings):
        book = {"positions": positions or {}, "limits": limits or {}}
        chosen = {"calendar": "XNYS", "books": {"desk": book}, **settings}
        self.records = []
        self._start(chosen)
        self.now, self.events, self._fills = now, [], 0
        if closes is not None:
            self.warm_up(closes, now)

    def warm_up(self, closes, now):
        self.now = now
        warmed = self.engine.warm_up(history_of(closes), now)
        self.events += self.engine.apply(Frame())
        return warmed

    def tick(self, now=None, **prices):
        """One print of each, by default a second after the last."""
        self.now = now or self.now + SECOND
        times = np.full(len(prices), self.now)
        ticks = make_ticks(list(prices), times.astype("datetime64[ns]"), list(prices.values()))
        self.events += self.engine.apply(reduce_ticks(ticks, self.engine.settings.timing, times))
        return self

    def trade_at(self, now=None, **prices):
        """Two prints, so that a leap is believed."""
        return self.tick(now, **prices).tick(**prices)

    def book(self, change):
        events = self.engine.book(change, self.now)
        self.events += events
        return events

    def fill(self, symbol, quantity, price, book="desk"):
        self._fills += 1
        return self.book(Fill(f"f-{self._fills}", book, symbol, quantity, price))

    def restart(self, **changes):
        settings = msgspec.to_builtins(self.engine.settings) | changes
        state = arrays.decode(arrays.encode(self.engine.state()))
        self._start(settings, state)
        return self

    def _start(self, settings, state=None):
        settings = msgspec.convert(settings, EngineSettings)
        self.engine = RiskEngine(settings, state, on_record=self.records.append)

    def snapshot(self, book="desk"):
        return self.engine.snapshot(book, self.now)

    def var(self, book="desk", **which):
        return figure(self.snapshot(book), **which).var

    def estimated(self, book="desk"):
        return {each.symbol: each.reason for each in self.snapshot(book).estimated}

    def check(self, book="desk", **trades):
        return self.engine.check(book, trades, self.now)

    def reserve(self, held, trades, all_or_none=False):
        reach = held.reach(self.engine.holdings.lineages, ("desk", None))
        return check_trades(self.engine.view(self.now), "desk", trades, reach, not all_or_none)

    def told(self, kind):
        return [event for event in self.events if event.type == kind]
