"""The ids of the changes that were applied, and enough of the newest fills to cancel them."""

import hashlib
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from riskcore.books.changes import Fill
from riskcore.markets.actions import CorporateAction
from riskcore.records import Records, State, restore, store

REMEMBERED_IDS = 500_000
CANCELLABLE_FILLS = 100_000

_FILL = np.dtype(
    [
        ("id", "i8"),
        ("book", "i4"),  # this and the next index the names
        ("symbol", "i4"),
        ("quantity", "f8"),
        ("price", "f8"),
        ("ratio", "f8"),  # the new shares for each one filled, after any splits since
        ("day", "i8"),
        ("booked_on", "i8"),
        ("cancelled", "?"),
    ]
)


class PastFill(NamedTuple):
    book: str
    symbol: str
    quantity: float
    price: float
    ratio: float
    day: int
    booked_on: int
    cancelled: bool


class RecentFills:
    def __init__(self, state: State | None = None) -> None:
        state = state or {}
        self._order = deque[int](state["ids"].tolist() if state else ())
        self._ids = set(self._order)
        self._names: list[str] = list(state.get("fill_names", ()))
        self._numbers = {name: number for number, name in enumerate(self._names)}
        stored = restore(state["fills"], _FILL) if "fills" in state else np.zeros(0, _FILL)
        self._ring, self._count = np.zeros(CANCELLABLE_FILLS, _FILL), len(stored)
        self._ring[: len(stored)] = stored
        self._slots = {digest: slot for slot, digest in enumerate(stored["id"].tolist())}
        # The book of each fill that was cancelled before it arrived.
        self._forestalled: dict[str, str] = dict(state.get("forestalled", {}))

    def state(self) -> State:
        return {
            "ids": np.array(self._order, np.int64),
            "fills": store(self._oldest_first()),
            "fill_names": list(self._names),
            "forestalled": dict(self._forestalled),
        }

    def knows(self, identifier: str) -> bool:
        return _digest(identifier) in self._ids

    def remember(self, identifier: str) -> None:
        self._order.append(_digest(identifier))
        self._ids.add(self._order[-1])
        if len(self._order) > REMEMBERED_IDS:
            self._ids.discard(self._order.popleft())

    def add(self, fill: Fill, date: tuple[int, int], ratio: float, cancelled: bool) -> None:
        slot, digest = self._count % len(self._ring), _digest(fill.id)
        if self._count >= len(self._ring):
            self._slots.pop(int(self._ring["id"][slot]), None)
        names = self._number(fill.book), self._number(fill.symbol)
        self._ring[slot] = digest, *names, fill.quantity, fill.price, ratio, *date, cancelled
        self._slots[digest] = slot
        self._count += 1

    def find(self, identifier: str) -> PastFill | None:
        if (slot := self._slots.get(_digest(identifier))) is None:
            return None
        _, book, symbol, *terms = self._ring[slot].item()
        return PastFill(self._names[book], self._names[symbol], *terms)

    def is_forestalled(self, identifier: str, book: str) -> bool:
        return self._forestalled.get(identifier) == book

    def cancel(self, identifier: str, book: str) -> None:
        if (slot := self._slots.get(_digest(identifier))) is not None:
            self._ring["cancelled"][slot] = True
            return
        self._forestalled[identifier] = book
        if len(self._forestalled) > CANCELLABLE_FILLS:
            del self._forestalled[next(iter(self._forestalled))]

    def last_price(self, symbol: str) -> float:
        """Of the newest fill in the symbol that stands, or NaN."""
        fills = self._oldest_first()
        mine = (fills["symbol"] == self._numbers.get(symbol, -1)) & ~fills["cancelled"]
        return float((fills["price"][mine] / fills["ratio"][mine])[-1]) if mine.any() else np.nan

    def split(self, action: CorporateAction) -> None:
        fills = self._ring[: self._count]
        mine = fills["symbol"] == self._numbers.get(action.symbol, -1)
        fills["ratio"][mine & (fills["booked_on"] < action.day)] *= action.ratio

    def rename(self, names: Mapping[str, str]) -> None:
        numbers = {self._numbers[s]: self._number(names[s]) for s in names if s in self._numbers}
        table, symbols = np.arange(len(self._names)), self._ring["symbol"][: self._count]
        table[list(numbers)] = list(numbers.values())
        symbols[:] = table[symbols]

    def redate(self, symbol: str, old: tuple[int, int], new: tuple[int, int]) -> None:
        fills = self._ring[: self._count]
        mine = (fills["symbol"] == self._numbers.get(symbol, -1)) & (fills["day"] == old[0])
        fills["day"][mine], fills["booked_on"][mine] = new

    def _oldest_first(self) -> Records:
        if self._count <= len(self._ring):
            return self._ring[: self._count]
        return np.roll(self._ring, -(self._count % len(self._ring)))

    def _number(self, name: str) -> int:
        if name not in self._numbers:
            self._numbers[name] = len(self._names)
            self._names.append(name)
        return self._numbers[name]


def _digest(identifier: str) -> int:
    return int.from_bytes(hashlib.blake2b(identifier.encode(), digest_size=8).digest(), signed=True)
