"""Every book's own positions and today's trades, by name. It knows nothing of prices."""

import hashlib
import math
from collections import deque
from collections.abc import Iterable, Mapping

import msgspec
import numpy as np

from riskcore.books.settings import BookSettings
from riskcore.markets.actions import CorporateAction
from riskcore.records import State
from riskcore.times import NEVER

REMEMBERED_IDS = 500_000


class Account(msgspec.Struct):
    positions: dict[str, float]
    live: bool = False  # changed since it was configured, and so no longer the configuration's
    # Each symbol's quantity bought today, net, and the sum of quantity times price.
    traded: dict[str, tuple[float, float]] = {}
    replaced_on: int = NEVER  # the day


def net(quantities: Iterable[float]) -> float:
    """The sum, which is exactly zero when the quantities cancel but for rounding."""
    quantities = list(quantities)
    total = math.fsum(quantities)
    return total if abs(total) > 1e-12 * max(map(abs, quantities), default=0.0) else 0.0


class Ledger:
    """The live positions of a book that is no longer configured are kept, in case it returns."""

    def __init__(self, books: Mapping[str, BookSettings], state: State | None = None) -> None:
        stored = msgspec.convert(state["accounts"], dict[str, Account]) if state else {}
        self.accounts = {name: Account(dict(book.positions)) for name, book in books.items()}
        self.accounts |= {name: account for name, account in stored.items() if account.live}
        self._in_money = {name for name, book in books.items() if book.constant_value}
        self.day: int = state["day"] if state else NEVER  # that `traded` belongs to
        # Every symbol that a change has ever brought in, since each costs memory for good.
        self.symbols: set[str] = set(state.get("symbols", ())) if state else set()
        self._order = deque[int](state["ids"].tolist() if state else ())
        self._ids = set(self._order)

    def state(self) -> State:
        live = {name: account for name, account in self.accounts.items() if account.live}
        ids = np.array(self._order, np.int64)
        return {
            "accounts": msgspec.to_builtins(live, enc_hook=float),
            "day": self.day,
            "ids": ids,
            "symbols": sorted(self.symbols),
        }

    def knows(self, identifier: str) -> bool:
        return _digest(identifier) in self._ids

    def remember(self, identifier: str) -> None:
        self._order.append(_digest(identifier))
        self._ids.add(self._order[-1])
        if len(self._order) > REMEMBERED_IDS:
            self._ids.discard(self._order.popleft())

    def begin_day(self, day: int) -> None:
        """Trades from before any day was known belong to the first."""
        if day > self.day > NEVER:
            for account in self.accounts.values():
                account.traded = {}
        self.day = max(self.day, day)

    def trade(self, book: str, symbol: str, quantity: float, price: float) -> None:
        account = self.accounts[book]
        account.live = True
        account.positions[symbol] = net((account.positions.get(symbol, 0.0), quantity))
        if not account.positions[symbol]:
            del account.positions[symbol]
        bought, cost = account.traded.get(symbol, (0.0, 0.0))
        account.traded[symbol] = net((bought, quantity)), cost + quantity * price

    def replace(self, book: str, positions: Mapping[str, float]) -> None:
        self.accounts[book].positions, self.accounts[book].live = dict(positions), True
        self.accounts[book].replaced_on = self.day

    def split(self, action: CorporateAction) -> list[str]:
        """Turn old shares into new. Return the books that had any."""
        changed = []
        for name, account in self.accounts.items():
            if name in self._in_money:
                continue
            bought, cost = account.traded.get(action.symbol, (0.0, 0.0))
            new_shares = bought if self.day >= action.day else 0.0
            if bought and self.day < action.day:
                account.traded[action.symbol] = bought * action.ratio, cost
            old_shares = net((account.positions.get(action.symbol, 0.0), -new_shares))
            if old_shares and account.replaced_on < action.day:
                account.positions[action.symbol] = net((old_shares * action.ratio, new_shares))
                account.live = True
            if old_shares or bought:
                changed.append(name)
        return changed


def _digest(identifier: str) -> int:
    return int.from_bytes(hashlib.blake2b(identifier.encode(), digest_size=8).digest(), signed=True)
