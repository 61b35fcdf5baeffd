"""Headroom that allowed orders hold until they fill, are cancelled or time out."""

from collections.abc import Iterable, Mapping, Sequence

import msgspec

from riskcore.books.changes import Fill
from riskcore.books.ledger import net
from riskcore.limits.worst_case import Reach, Side

_MOST_COUNTED = 50


class Reservation(msgspec.Struct):
    book: str
    id: str
    trades: dict[str, float]
    made: int  # on the wall clock
    expires: int
    filled: dict[str, float] = {}
    all_or_none: bool = False
    counted: list[tuple[int, str]] = []  # the arrivals and ids of its newest fills

    def remaining(self, symbol: str) -> float:
        """An overfilled order holds nothing, rather than the opposite trade."""
        ordered = self.trades[symbol]
        left = net((ordered, -self.filled.get(symbol, 0.0)))
        return left if left * ordered > 0 else 0.0

    def open_sides(self) -> dict[Side, float]:
        """What may still fill, each part on its own."""
        left = {symbol: rest for symbol in self.trades if (rest := self.remaining(symbol))}
        if self.all_or_none and len(left) > 1:
            return {tuple(sorted(left.items())): 1.0}
        return dict[Side, float](left.items())


class Reservations:
    def __init__(self, held: Iterable[Reservation] = ()) -> None:
        self.held = {(each.book, each.id): each for each in held}

    def add(self, reservation: Reservation) -> None:
        self.held[reservation.book, reservation.id] = reservation

    def cancel(self, book: str, identifier: str) -> Reservation | None:
        return self.held.pop((book, identifier), None)

    def expire(self, now: int) -> list[Reservation]:
        ended = [key for key, each in self.held.items() if each.expires <= now]
        return [self.held.pop(key) for key in ended]

    def use(self, fill: Fill, arrival: int) -> Reservation | None:
        """Count a fill, once, against the reservation that it names. Return that, if it counted."""
        held = self.held.get((fill.book, fill.reservation or fill.id))
        # A recovery repeats old fills, which may name an earlier order with the same id.
        if (
            held is None
            or arrival < held.made
            or held.trades.get(fill.symbol, 0) * fill.quantity <= 0
        ):
            return None
        forgotten = len(held.counted) >= _MOST_COUNTED and arrival < held.counted[0][0]
        if forgotten or any(fill.id == each for _, each in held.counted):
            return None
        counted = sorted([*held.counted, (arrival, fill.id)])
        held.counted = [each for each in counted if each[0] >= counted[-_MOST_COUNTED:][0][0]]
        held.filled[fill.symbol] = held.filled.get(fill.symbol, 0.0) + fill.quantity
        if not any(map(held.remaining, held.trades)):
            self.cancel(held.book, held.id)
        return held

    def reach(
        self, lineages: Mapping[str, Sequence[str]], except_for: tuple[str, str | None]
    ) -> dict[str, Reach]:
        """Each book's reserved sells and buys, its descendants' included."""
        reach: dict[str, dict[Side, tuple[float, float]]] = {}
        for key, held in self.held.items():
            for side, left in held.open_sides().items() if key != except_for else ():
                for book in lineages.get(held.book, ()):
                    sells, buys = reach.setdefault(book, {}).get(side, (0.0, 0.0))
                    reach[book][side] = sells + min(left, 0.0), buys + max(left, 0.0)
        return dict(reach)
