"""Announcing expiries, and settling positions when event time passes theirs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from heapq import heappop, heappush

import numpy as np

from riskcore.books.ledger import TradeDate
from riskcore.books.legs import leg_prices
from riskcore.engine.bookkeeper import Bookkeeper
from riskcore.factors.instruments import Instruments
from riskcore.records import Records, State
from riskcore.results import Event, ExpiryAheadEvent, ExpiryEvent
from riskcore.times import EXPIRY_NOTICE, NEVER, format_day, format_instant


class Expiries:
    def __init__(self, books: Bookkeeper, instruments: Instruments, state: State | None) -> None:
        self._books, self._instruments = books, instruments
        self._holdings, self._known = books.holdings, instruments.catalogue
        self._distant: list[tuple[int, str]] = []  # heaps, by expiry
        self._near: list[tuple[int, str]] = []
        self._watched: set[str] = set()
        self._told: set[str] = set((state or {}).get("expiries_told", ()))
        self._version = -1  # of the ledger, when it was last looked through
        self._history: Callable[[int], Records | None] | None = None

    @contextmanager
    def knowing(self, history: Callable[[int], Records | None]) -> Iterator[None]:
        """An instrument's daily closes, for an expiry that passed while the monitor was stopped."""
        self._history = history
        try:
            yield
        finally:
            self._history = None

    def state(self) -> State:
        return {"expiries_told": sorted(self._told)}

    def settle(self, through: int) -> list[Event]:
        """Close every position that expires by then, at its price then.

        One whose first factor has never had a price waits for the first.
        """
        events, unpriced = self._announce(through), []
        while self._near and self._near[0][0] <= through:
            expiry, symbol = heappop(self._near)
            settled = self._settle(symbol, expiry) if any(self._positions(symbol)) else []
            if settled is None:
                unpriced.append((expiry, symbol))
            else:
                events += settled
                self._watched.discard(symbol)
                self._told -= {_ahead(book, symbol, expiry) for book in self._holdings.books}
        for each in unpriced:
            heappush(self._near, each)
        return events

    def _announce(self, through: int) -> list[Event]:
        ledger, due = self._holdings.ledger, []
        if self._version != ledger.version:
            self._version, due = ledger.version, list(self._near)
            for symbol in sorted(ledger.take_entered() - self._watched):
                if (terms := self._known.terms(symbol)).expiry is not None:
                    self._watched.add(symbol)
                    heappush(self._distant, (terms.expires_at, symbol))
        while self._distant and self._distant[0][0] - EXPIRY_NOTICE <= through:
            due.append(heappop(self._distant))
            heappush(self._near, due[-1])
        events: list[Event] = [
            ExpiryAheadEvent(
                id=_ahead(book, symbol, expiry),
                type="expiry_ahead",
                timestamp=format_instant(max(expiry - EXPIRY_NOTICE, ledger.time)),
                book=book,
                symbol=symbol,
                quantity=quantity,
                expiry=format_instant(expiry),
            )
            for expiry, symbol in sorted(due)
            for book, quantity in self._positions(symbol)
            if book in self._holdings.books and _ahead(book, symbol, expiry) not in self._told
        ]
        self._told.update(event.id for event in events)
        return events

    def _positions(self, symbol: str) -> Iterator[tuple[str, float]]:
        for book, account in self._holdings.ledger.accounts.items():
            if quantity := account.positions.get(symbol):
                yield book, quantity

    def _settle(self, symbol: str, expiry: int) -> list[Event] | None:
        known, ledger = self._known, self._holdings.ledger
        leg = self._holdings.contracts.unit_legs([symbol])
        lead, marks = int(leg["instrument"][0]), self._instruments.marks
        session = int(self._instruments.schedule.of(lead).locate(np.array([expiry - 1]))[1][0])
        level, priced_on = self._level(lead, session)
        if np.isnan(level) or (priced_on == NEVER and known.is_derived(symbol)):
            return None
        levels = np.where(np.arange(len(marks)) == lead, level, marks["close"])
        price = leg_prices(leg, levels[:, None], expiry).item()
        settlement = known.product(symbol).settle(known.terms(symbol), price, level, known)
        day, events = self._instruments.schedule.of(lead).next_session(expiry - 1), list[Event]()
        for book, quantity in list(self._positions(symbol)):
            ledger.time = max(ledger.time, expiry - 1)
            self._books.trade(book, symbol, -quantity, settlement.price, TradeDate(day, day))
            delivered = 0.0 if book in ledger.in_money else quantity * settlement.delivers
            if delivered:  # with the payoff, this comes to a trade at the strike
                underlying = known.factors(symbol)[0]
                self._books.trade(book, underlying, delivered, level, TradeDate(day, day))
            if book in self._holdings.books:
                events.append(
                    ExpiryEvent(
                        id=f"expiry:{book}:{symbol}:{expiry}",
                        type="expiry",
                        timestamp=format_instant(expiry),
                        book=book,
                        symbol=symbol,
                        quantity=quantity,
                        price=settlement.price,
                        delivered=delivered + 0.0,
                        priced_on=format_day(priced_on) if NEVER < priced_on != session else None,
                    )
                )
        # What was delivered may expire at the same time.
        return events + self._announce(expiry)

    def _level(self, instrument: int, session: int) -> tuple[float, int]:
        """Its price in that session, or else the nearest that is known; and the day of that."""
        mark = self._instruments.marks[instrument]
        day = int(mark["close_day"]) if mark["time"] > NEVER else NEVER
        closes = self._history(instrument) if self._history else None
        known = [] if closes is None else closes[closes["day"] <= session].tolist()
        if known and (day > session or known[-1][0] >= day):
            return known[-1][1], known[-1][0]
        return float(mark["close"]), day


def _ahead(book: str, symbol: str, expiry: int) -> str:
    return f"expiry_ahead:{book}:{symbol}:{expiry}"
