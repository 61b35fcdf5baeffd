"""An order to be checked, and whether it only closes positions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from riskcore.books.holdings import Holdings
from riskcore.books.ledger import net
from riskcore.limits.cases import Trades
from riskcore.limits.worst_case import Reach, legs_of


class Ticket(NamedTuple):
    """One trade as it was sent, before any netting."""

    symbol: str
    quantity: float
    price: float | None = None


@dataclass(frozen=True)
class Proposal:
    """`reserved` gives, for each book, the orders that it or a book below it has reserved."""

    holdings: Holdings
    book: str
    trades: Trades
    reserved: Mapping[str, Reach]
    legs_apart: bool = False  # each trade may fill without the others
    tickets: Sequence[Ticket] = ()  # by default one for each of the trades, with no price

    @cached_property
    def opening(self) -> list[str]:
        """The symbols in which it may add to a position, or go through zero, after what is
        reserved has filled."""
        return [
            s for s, quantity in self.trades.items() if quantity and not self._closes(s, quantity)
        ]

    @property
    def each_ticket(self) -> Sequence[Ticket]:
        return self.tickets or [Ticket(*each) for each in self.trades.items()]

    def part(self, trades: Trades, share: float) -> "Proposal":
        """A share of it, which comes to these trades."""
        tickets = [each._replace(quantity=each.quantity * share) for each in self.tickets]
        return replace(self, trades=trades, tickets=tickets)

    @property
    def closes(self) -> bool:
        return any(self.trades.values()) and not self.opening

    @property
    def closes_own(self) -> bool:
        """A parent's trade against its children's positions opens one of its own."""
        own = self.holdings.ledger.accounts[self.book].positions
        return self.closes and all(own.get(s) for s, quantity in self.trades.items() if quantity)

    @property
    def closes_book(self) -> bool:
        own = self.holdings.ledger.accounts[self.book].positions
        return self.closes and all(
            not net((held, self.trades.get(s, 0.0))) for s, held in own.items()
        )

    def _closes(self, symbol: str, quantity: float) -> bool:
        own = self.holdings.ledger.accounts[self.book].positions
        held = own.get(symbol) or self.holdings[self.book].quantity(symbol)
        alongside = [
            count * size
            for side, counts in self.reserved.get(self.book, {}).items()
            for name, size in legs_of(side)
            for count in counts
            if name == symbol and count * size * quantity > 0
        ]
        return held * quantity < 0 and net((held, quantity, *alongside)) * held >= 0
