"""Settling options in cash when event time passes their expiry."""

from collections.abc import Mapping

from riskcore.books.ledger import TradeDate
from riskcore.books.settings import InstrumentSettings
from riskcore.engine.bookkeeper import Bookkeeper
from riskcore.factors.instruments import Instruments
from riskcore.results import Event, ExpiryEvent
from riskcore.times import NEVER, format_instant


class Expiries:
    def __init__(
        self, instruments: Mapping[str, InstrumentSettings], books: Bookkeeper, priced: Instruments
    ) -> None:
        self._priced = priced
        self._instruments = instruments
        self._books = books
        options = [(terms.expires_at, name) for name, terms in instruments.items() if terms.option]
        self._waiting = sorted(options, reverse=True)

    def settle(self, through: int) -> list[Event]:
        """Close every position in an option that expires by then, at what it pays then.

        One whose underlying has never had a price waits for the first.
        """
        events: list[Event] = []
        holdings, unpriced = self._books.holdings, []
        while self._waiting and self._waiting[-1][0] <= through:
            expiry, symbol = self._waiting.pop()
            if (price := self._payoff(self._instruments[symbol])) is None:
                if any(each.positions.get(symbol) for each in holdings.ledger.accounts.values()):
                    unpriced.append((expiry, symbol))
                continue
            for book, account in holdings.ledger.accounts.items():
                if quantity := account.positions.get(symbol):
                    underlying = self._priced.number(self._instruments[symbol].underlying or "")
                    day = self._priced.schedule.of(underlying).next_session(expiry - 1)
                    holdings.ledger.time = max(holdings.ledger.time, expiry - 1)
                    self._books.trade(book, symbol, -quantity, price, TradeDate(day, day))
                    if book in holdings.books:
                        events.append(_event(book, symbol, expiry, quantity, price))
        self._waiting += reversed(unpriced)
        return events

    def _payoff(self, terms: InstrumentSettings) -> float | None:
        number, marks = self._priced.numbers.get(terms.underlying or ""), self._priced.marks
        if number is None or marks["time"][number] == NEVER:
            return None
        moneyness = float(marks["close"][number]) - (terms.strike or 0.0)
        return max(moneyness if terms.option == "call" else -moneyness, 0.0)


def _event(book: str, symbol: str, expiry: int, quantity: float, price: float) -> Event:
    return ExpiryEvent(
        id=f"expiry:{book}:{symbol}:{expiry}",
        type="expiry",
        timestamp=format_instant(expiry),
        book=book,
        symbol=symbol,
        quantity=quantity,
        price=price,
    )
