"""A desk's value and daily P&L, worked out from the rules. It shares no code with the engine.

It keeps every price and trade and derives each figure afresh, so it has no day to roll.
Times are whole seconds since 1970.
"""

import math
from collections import defaultdict
from datetime import date, datetime, time, timedelta
from statistics import NormalDist
from typing import NamedTuple
from zoneinfo import ZoneInfo

import exchange_calendars
import pandas as pd
from scipy.optimize import brentq

HOUR = 3600
YEAR = 365 * 24 * HOUR
ONE_DAY = timedelta(days=1)


class Session(NamedTuple):
    day: date
    begins: int  # when its day is first displayed
    opens: int
    closes: int
    lunch: range = range(0)


class Trade(NamedTuple):
    book: str
    symbol: str
    quantity: float
    price: float
    day: date


class Market:
    def __init__(self, sessions):
        self.sessions = sessions

    @classmethod
    def exchange(cls, code, first, last):
        def seconds(stamp):
            return 0 if pd.isna(stamp) else int(stamp.timestamp())

        sessions = []
        for row in exchange_calendars.get_calendar(code, first, last).schedule.itertuples():
            opens, closes = seconds(row.open), seconds(row.close)
            lunch = range(seconds(row.break_start), seconds(row.break_end))
            sessions.append(Session(row.Index.date(), opens - 8 * HOUR, opens, closes, lunch))
        return cls(sessions)

    @classmethod
    def currencies(cls, first, last):
        def five_pm(day):
            return int(datetime.combine(day, time(17), ZoneInfo("America/New_York")).timestamp())

        sessions = []
        for day in pd.bdate_range(first, last).date:
            opens = five_pm(day - ONE_DAY)
            begins = opens - 8 * HOUR if day.weekday() == 0 else opens
            sessions.append(Session(day, begins, opens, five_pm(day)))
        return cls(sessions)

    def session(self, now):
        """The one that is open, or else the next to open."""
        return next(each for each in self.sessions if now < each.closes)

    def is_open(self, now):
        session = self.session(now)
        return session.opens <= now and now not in session.lunch

    def day(self, now):
        return next(each.day for each in reversed(self.sessions) if each.begins <= now)


class Put(NamedTuple):
    """A European one, with no interest."""

    underlying: str
    strike: float
    expiry: int

    def delta(self, spot, volatility, now):
        spread = volatility * math.sqrt((self.expiry - now) / YEAR)
        return -NormalDist().cdf(-math.log(spot / self.strike) / spread - spread / 2)

    def price(self, spot, volatility, now):
        spread = volatility * math.sqrt((self.expiry - now) / YEAR)
        exercised = NormalDist().cdf(spread / 2 - math.log(spot / self.strike) / spread)
        return self.strike * exercised + spot * self.delta(spot, volatility, now)


class PlainLedger:
    """`markets` and `closes` are by symbol, and `rates` names each foreign symbol's rate.

    The marks and closes of a put are its implied volatilities.
    """

    def __init__(self, home, markets, rates, positions, closes, newest, **kinds):
        self.home, self.markets, self.rates, self.newest = home, markets, rates, newest
        self.money, self.margined = kinds["money"], kinds["margined"]
        self.inverse, self.puts, self.quotes = kinds["inverse"], kinds["puts"], {}
        self.closes = {symbol: dict(by_day) for symbol, by_day in closes.items()}
        self.marks = {symbol: self.close(symbol) for symbol in closes}
        self.trades = [
            Trade(book, symbol, quantity, 0.0, date.min)
            for book, held in positions.items()
            for symbol, quantity in held.items()
        ]
        self.ids, self.cancelled, self.standing = set(), set(), {}
        self.recorded, self.counted = max(max(by_day) for by_day in closes.values()), set()
        self.restated = defaultdict(float)  # by book: gains booked to a day after its close

    def day(self, symbol, now):
        market = self.markets[symbol]
        if market.is_open(now):
            return market.day(now)
        return max(market.day(now), min(self.home.day(now), market.session(now).day - ONE_DAY))

    def tick(self, symbol, price, now):
        self.newest = now
        if symbol in self.puts:
            self.quotes[symbol] = price, now
        else:
            self._mark(symbol, price, now)
        for name, (quote, quoted_at) in self.quotes.items():
            if quoted_at == now:
                self._mark(name, self._implied(self.puts[name], quote), now)

    def _implied(self, put, quote):
        spot = self.marks[put.underlying]
        return brentq(lambda each: put.price(spot, each, self.newest) - quote, 0.01, 5, xtol=1e-14)

    def _mark(self, symbol, level, now):
        self.marks[symbol] = level
        self.closes[symbol][self.markets[symbol].session(now).day] = level

    def book(self, fill, now):
        """Return the reason for rejecting it, if there is one."""
        if fill.id in self.ids:
            return None
        if fill.cancels in self.cancelled:
            return "already_cancelled"  # it was not applied, so a repeat is rejected again
        self.ids.add(fill.id)
        day = None
        if fill.cancels:
            self.cancelled.add(fill.cancels)
            if old := self.standing.pop(fill.cancels, None):
                day = old.day if old.day >= self.day(old.symbol, now) else None
                self._trade(old.book, old.symbol, -old.quantity, old.price, day, now)
        if fill.symbol and fill.id not in self.cancelled:
            trade = self._trade(fill.book, fill.symbol, fill.quantity, fill.price, day, now)
            self.standing[fill.id] = trade
        return None

    def _trade(self, book, symbol, quantity, price, day, now):
        current = self.markets[symbol].session(now).day
        trade = Trade(book, symbol, quantity, price, day or current)
        self.trades.append(trade)
        if trade.day < current:
            self.restated[book] += quantity * (self.close(symbol, before=current) - price)
        return trade

    def close(self, symbol, before=date.max):
        """The last price of a session. One from closed hours is part of the next."""
        return self.closes[symbol][max(day for day in self.closes[symbol] if day < before)]

    def opening_price(self, symbol, now):
        day = self.day(symbol, now)
        if not (put := self.puts.get(symbol)):
            return self.close(symbol, before=day)
        closed = max(each.closes for each in self.markets[symbol].sessions if each.day < day)
        levels = (self.close(each, before=day) for each in (put.underlying, symbol))
        return put.price(*levels, min(closed, self.newest))

    def in_dollars(self, symbol, amount):
        return amount / self.marks[self.rates[symbol]] if symbol in self.rates else amount

    def positions(self, books):
        held = defaultdict(float)
        for trade in self.trades:
            if trade.book in books:
                held[trade.symbol] += trade.quantity
        return held

    def price(self, symbol):
        if symbol in self.puts:
            put = self.puts[symbol]
            return put.price(self.marks[put.underlying], self.marks[symbol], self.newest)
        return self.marks[symbol]

    def values(self, books):
        held = self.positions(books).items()
        return [self.in_dollars(s, n * self.price(s)) for s, n in held if s not in self.margined]

    def exposures(self, books):
        exposures = []
        for symbol, quantity in self.positions(books).items():
            unit = 1.0 if symbol in self.inverse else self.marks[symbol]
            if put := self.puts.get(symbol):
                spot = self.marks[put.underlying]
                unit = spot * put.delta(spot, self.marks[symbol], self.newest)
            if symbol in self.rates or symbol not in self.money:
                exposures.append(self.in_dollars(symbol, quantity * unit))
        return exposures

    def pnl_today(self, books, now):
        pnl = 0.0
        for book, symbol, quantity, paid, day in self.trades:
            if book not in books:
                continue
            price, today = self.price(symbol), day >= self.day(symbol, now)
            start = paid if today else self.opening_price(symbol, now)
            if symbol in self.inverse:
                pnl += quantity * (1 / start - 1 / price) * price
            elif today or symbol in self.margined or symbol not in self.rates:
                pnl += self.in_dollars(symbol, quantity * (price - start))
            else:
                rate = self.opening_price(self.rates[symbol], now)
                pnl += self.in_dollars(symbol, quantity * price) - quantity * start / rate
        return pnl

    def close_day(self, day):
        """Each book's P&L from close to close. A trade counts in the first day that can have it."""
        before, self.recorded, pnl = self.recorded, day, defaultdict(float)
        for number, (book, symbol, quantity, paid, traded) in enumerate(self.trades):
            if traded > day:
                continue
            held = traded == date.min or number in self.counted
            self.counted.add(number)
            (price, rate), opening = self._at_close(symbol, day), self._at_close(symbol, before)
            start, start_rate = opening if held else (paid, rate)
            if symbol in self.inverse:
                pnl[book] += quantity * (1 / start - 1 / price) * price
            elif symbol in self.margined:
                pnl[book] += quantity * (price - start) / rate
            else:
                pnl[book] += quantity * (price / rate - start / start_rate)
        return pnl

    def _at_close(self, symbol, day):
        """Its price and its rate."""
        rate = self.close(self.rates[symbol], day + ONE_DAY) if symbol in self.rates else 1.0
        if not (put := self.puts.get(symbol)):
            return self.close(symbol, day + ONE_DAY), rate
        closed = max(each.closes for each in self.markets[symbol].sessions if each.day <= day)
        levels = (self.close(each, day + ONE_DAY) for each in (put.underlying, symbol))
        return put.price(*levels, closed), rate

    def cash(self, book):
        """Of a book in one currency."""
        return -sum(each.quantity * each.price for each in self.trades if each.book == book)
