"""The live positions of the books that an engine measures, with children rolled up."""

from collections.abc import Callable, Collection, Iterable, Mapping
from copy import copy

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.books.contracts import Contracts, Holding
from riskcore.books.ledger import Ledger, TradeDate, net
from riskcore.books.portfolio import Portfolio
from riskcore.books.settings import BookSettings, lineage


class Holdings:
    """A parent holds its own positions and all its descendants', netted by symbol."""

    def __init__(
        self, books: Mapping[str, BookSettings], ledger: Ledger, contracts: Contracts
    ) -> None:
        self.books = books
        self.ledger = ledger
        self.contracts = contracts
        self.numbers = {name: number for number, name in enumerate(books)}
        self.lineages = {name: lineage(books, name) for name in books}
        self.members: dict[str, list[str]] = {name: [] for name in books}
        for name, line in self.lineages.items():
            for ancestor in line:
                self.members[ancestor].append(name)
        self._held = {
            name: contracts.holding(book, self._all_quantities(name))
            for name, book in books.items()
        }
        self._portfolio: Portfolio | None = None
        self._alone: dict[str, Portfolio] = {}
        self._trades: dict[str, tuple[Portfolio, Floats, Ints]] = {}

    def __getitem__(self, book: str) -> Holding:
        return self._held[book]

    @property
    def portfolio(self) -> Portfolio:
        if self._portfolio is None:
            self._portfolio = Portfolio([holding.legs for holding in self._held.values()])
        return self._portfolio

    def alone(self, book: str) -> Portfolio:
        if book not in self._alone:
            self._alone[book] = Portfolio([self[book].legs])
        return self._alone[book]

    def refresh(self, book: str, symbols: Collection[str]) -> list[str]:
        """Follow the ledger's change to a book. Return the measured books that it reaches."""
        for name in self.lineages.get(book, ()):
            quantities = self._quantities(name, symbols)
            self._held[name] = self.contracts.changed(self.books[name], self[name], quantities)
            self._trades.pop(name, None)
            self._alone.pop(name, None)
            self._portfolio = None
        return self.lineages.get(book, [])

    def at_close(self, day: int) -> "Holdings":
        """A copy to read, as `Ledger.at_close` has it."""
        then = copy(self)
        then.ledger, changed = self.ledger.at_close(day)
        then._held, then._alone, then._trades = dict(self._held), dict(self._alone), {}
        for name in {name for book in changed for name in self.lineages.get(book, ())}:
            then._held[name] = self.contracts.holding(self.books[name], then._all_quantities(name))
            then._alone.pop(name, None)
            then._portfolio = None
        return then

    def date_trades(self, date_of: Callable[[str], TradeDate]) -> None:
        self.ledger.date_trades(date_of)
        self._trades = {}

    def with_trades(self, book: str, trades: Mapping[str, float]) -> Holding:
        held = self[book]
        after = {symbol: net((held.quantity(symbol), trades[symbol])) for symbol in trades}
        return self.contracts.changed(self.books[book], held, after)

    def trading_profit(
        self, book: str, days: Ints, opening: Callable[[Portfolio], Floats], prices: Floats
    ) -> float:
        """What today's trades add to the P&L of holding today's positions all day.

        Each instrument has its own day. `opening` gives the legs' basis as it began.
        """
        if book not in self._trades:
            self._trades[book] = self._gather_trades(book)
        bought, costs, dates = self._trades[book]
        if not len(costs):
            return 0.0
        at_opening = bought.quantities * bought.carried(opening(bought), prices)
        gains = np.where(bought.quantities == 0, 0.0, at_opening) - costs * bought.points(prices)
        if (unknown := np.isnan(gains)).any():
            # A position that has no rate is left out of P&L whole, or takes the figure away itself.
            held = np.isin(bought.instruments, self[book].legs["instrument"])
            gains[unknown & (held | ((costs == 0) & (bought.quantities == 0)))] = 0.0
        return float(np.sum(gains[dates >= days[bought.instruments]]))

    def _gather_trades(self, book: str) -> tuple[Portfolio, Floats, Ints]:
        legs, costs, days, known = [], list[float](), list[int](), self.contracts.catalogue
        for member in self.members[book]:
            if trades := self.ledger.accounts[member].trades:
                units = self.contracts.legs(self.books[book], dict.fromkeys(trades, 1.0))
                legs.append(units.repeat([len(each) for each in trades.values()]))
                own = [(symbol, each) for symbol, listed in trades.items() for each in listed]
                legs[-1]["quantity"] = [each.quantity for _, each in own]
                days += [each.date.day for _, each in own]
                costs += [
                    known.product(s).cost(known.terms(s), each.quantity, each.cost, each.per_price)
                    for s, each in own
                ]
        return Portfolio(legs), np.array(costs), np.array(days, np.int64)

    def _all_quantities(self, book: str) -> dict[str, float]:
        """In one pass over the members, since asking each for every symbol is quadratic."""
        parts: dict[str, list[float]] = {}
        for member in self.members[book]:
            for symbol, quantity in self.ledger.accounts[member].positions.items():
                parts.setdefault(symbol, []).append(quantity)
        return {symbol: net(each) for symbol, each in parts.items()}

    def _quantities(self, book: str, symbols: Iterable[str]) -> dict[str, float]:
        positions = [self.ledger.accounts[member].positions for member in self.members[book]]
        return {
            symbol: net(each[symbol] for each in positions if symbol in each) for symbol in symbols
        }
