"""Applying fills and replacements of positions to the ledger, each once."""

from collections.abc import Callable, Iterable, Mapping

from riskcore.books.changes import Fill, Positions
from riskcore.books.holdings import Holdings
from riskcore.books.settings import BookSettings
from riskcore.results import RejectedFillEvent, Tally, known_instant


class Bookkeeper:
    """`moved` is told the measured books whose positions have changed."""

    def __init__(
        self,
        books: Mapping[str, BookSettings],
        holdings: Holdings,
        max_symbols: int,
        tally: Tally,
        moved: Callable[[Iterable[str]], None],
    ) -> None:
        self.holdings = holdings
        self._books = books
        self._max_symbols = max_symbols
        self._tally = tally
        self._moved = moved

    def apply(self, change: Fill | Positions, closed: int, time: int) -> list[RejectedFillEvent]:
        """A change that is rejected does not use up its id, so it can be sent again."""
        ledger = self.holdings.ledger
        if ledger.knows(change.id):
            self._tally.reject_fills("duplicate")
            return []
        if reason := self.objection(change, closed):
            self._tally.reject_fills(reason)
            return [
                RejectedFillEvent(
                    id=f"fill_rejected:{change.id}",
                    type="fill_rejected",
                    timestamp=known_instant(time) or "",
                    book=change.book,
                    fill=change.id,
                    reason=reason,
                )
            ]
        ledger.remember(change.id)
        ledger.symbols.update(_symbols(change))
        if isinstance(change, Fill):
            self._tally.fills += 1
            self.trade(change.book, change.symbol, change.quantity, change.price)
        else:
            symbols = sorted({*ledger.accounts[change.book].positions, *change.positions})
            ledger.replace(change.book, change.positions)
            self._moved(self.holdings.refresh(change.book, symbols))
        return []

    def objection(self, change: Fill | Positions, closed: int) -> str | None:
        if change.book not in self._books:
            return "unknown_book"
        if isinstance(change, Fill) and self._books[change.book].constant_value:
            return "constant_value_book"
        known = self.holdings.ledger.symbols
        if (new := _symbols(change) - known) and len(known) + len(new) > self._max_symbols:
            return "too_many_symbols"
        for symbol in _symbols(change):
            terms = self.holdings.contracts.terms(symbol)
            if terms.option and terms.expires_at <= closed:
                return "expired"
        return None

    def trade(self, book: str, symbol: str, quantity: float, price: float) -> None:
        self.holdings.ledger.trade(book, symbol, quantity, price)
        self._moved(self.holdings.refresh(book, [symbol]))


def _symbols(change: Fill | Positions) -> set[str]:
    return {change.symbol} if isinstance(change, Fill) else set(change.positions)
