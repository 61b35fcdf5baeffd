"""Every book's own positions and recent trades, by name. It knows nothing of prices."""

import math
import zlib
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from typing import NamedTuple

import msgspec

from riskcore.books.recent_fills import RecentFills
from riskcore.books.settings import BookSettings
from riskcore.markets.actions import CorporateAction
from riskcore.records import State
from riskcore.times import FOREVER, NEVER


class TradeDate(NamedTuple):
    day: int  # whose P&L it is part of
    booked_on: int  # the day then, which says if it is in old or new shares


UNDATED = TradeDate(FOREVER, FOREVER)  # it takes its date from the next tick


class Trades(msgspec.Struct, array_like=True):
    """One book's trades in one symbol with one date, added up."""

    date: TradeDate
    quantity: float
    cost: float  # the sum of quantity times price
    per_price: float = 0.0  # and of quantity over price
    after: int = NEVER  # the last day that had its record when they were booked

    @property
    def record_day(self) -> int:
        """The first whose record can hold them."""
        return max(self.date.day, self.after + 1)


class Account(msgspec.Struct):
    positions: dict[str, float]
    live: bool = False  # changed since it was configured, and so no longer the configuration's
    trades: dict[str, list[Trades]] = {}  # of the days that are not over
    replaced_on: int = NEVER  # the day


def net(quantities: Iterable[float]) -> float:
    """The sum, which is exactly zero when the quantities cancel but for rounding."""
    quantities = list(quantities)
    total = math.fsum(quantities)
    return total if abs(total) > 1e-12 * max(map(abs, quantities), default=0.0) else 0.0


class Ledger:
    """The live positions of a book that is no longer configured are kept, in case it returns."""

    def __init__(self, books: Mapping[str, BookSettings], state: State | None = None) -> None:
        stored = _stored_accounts(state) if state else {}
        self.accounts = {name: Account(dict(book.positions)) for name, book in books.items()}
        self.accounts |= {name: account for name, account in stored.items() if account.live}
        self.in_money = {name for name, book in books.items() if book.constant_value}
        self.time: int = state.get("time", NEVER) if state else NEVER  # of the last change
        # Every symbol that a change has ever brought in, since each costs memory for good.
        self.symbols: set[str] = set(state.get("symbols", ())) if state else set()
        self.fills = RecentFills(state)
        # The last day that has its record, where records are kept. Later trades are not forgotten.
        self.recorded: int | None = None
        self.undated = {symbol for symbol, each in self.all_trades() if each.date == UNDATED}
        self._kept_from = NEVER
        self.version = 0  # counts the changes
        self._entered = self.held()
        self._digests = dict.fromkeys(self.accounts, 0)
        self._digest, self._undigested = 0, set(self.accounts)

    def digest(self) -> int:
        """Of all the positions. Books that hold nothing do not count."""
        for name in self._undigested:
            held = sorted((s, float(n)) for s, n in self.accounts[name].positions.items() if n)
            own = zlib.crc32(msgspec.json.encode([name, held])) if held else 0
            self._digest, self._digests[name] = self._digest ^ self._digests[name] ^ own, own
        self._undigested = set()
        return self._digest

    def held(self) -> set[str]:
        return {symbol for account in self.accounts.values() for symbol in account.positions}

    def take_entered(self) -> set[str]:
        """The symbols whose positions have changed since the last call; at first, all."""
        entered, self._entered = self._entered, set()
        return entered

    def state(self) -> State:
        live = {name: account for name, account in self.accounts.items() if account.live}
        return {
            "accounts": msgspec.to_builtins(live, enc_hook=float),
            "time": self.time,
            "symbols": sorted(self.symbols),
            **self.fills.state(),
        }

    def knows(self, identifier: str) -> bool:
        return self.fills.knows(identifier)

    def all_trades(self) -> list[tuple[str, Trades]]:
        by_symbol = (pair for account in self.accounts.values() for pair in account.trades.items())
        return [(symbol, each) for symbol, trades in by_symbol for each in trades]

    def forget_trades_before(self, day: int) -> None:
        if day > self._kept_from:
            self._kept_from, recorded = day, FOREVER if self.recorded is None else self.recorded
            for account in self.accounts.values():
                kept = {
                    symbol: [t for t in trades if t.date.day >= day or t.record_day > recorded]
                    for symbol, trades in account.trades.items()
                }
                account.trades = {symbol: trades for symbol, trades in kept.items() if trades}

    def date_trades(self, date_of: Callable[[str], TradeDate]) -> None:
        """Give the trades that have no date one, by their symbol."""
        dates = {symbol: date_of(symbol) for symbol in self.undated}
        for symbol, each in self.all_trades():
            if each.date == UNDATED:
                each.date = dates[symbol]
        for symbol, date in dates.items():
            self.fills.redate(symbol, UNDATED, date)
        self.undated = set()

    def trade(self, book: str, symbol: str, quantity: float, price: float, date: TradeDate) -> None:
        account = self.accounts[book]
        account.live = True
        self._note([symbol])
        self._undigested.add(book)
        account.positions[symbol] = net((account.positions.get(symbol, 0.0), quantity))
        if not account.positions[symbol]:
            del account.positions[symbol]
        trades = account.trades.setdefault(symbol, [])
        after = NEVER if self.recorded is None else self.recorded
        after = after if date == UNDATED or date.day <= after else NEVER
        if (same := next((t for t in trades if (t.date, t.after) == (date, after)), None)) is None:
            trades.append(same := Trades(date, 0.0, 0.0, after=after))
        same.quantity = net((same.quantity, quantity))
        same.cost = net((same.cost, quantity * price))
        same.per_price = net((same.per_price, quantity / price if price else 0.0))
        if date == UNDATED:
            self.undated.add(symbol)

    def at_close(self, day: int) -> tuple["Ledger", set[str]]:
        """A copy to read, without later trades, and with only those that are in no record yet.

        With it come the books whose positions then differ.
        """
        then, changed = copy(self), set[str]()
        recorded = NEVER if self.recorded is None else self.recorded
        then.accounts = dict(self.accounts)
        for name, account in self.accounts.items():
            if not account.trades:
                continue
            then.accounts[name] = own = Account(dict(account.positions))
            for symbol, trades in account.trades.items():
                if kept := [each for each in trades if recorded < each.record_day <= day]:
                    own.trades[symbol] = kept
                if later := [-each.quantity for each in trades if each.record_day > day]:
                    own.positions[symbol] = net([account.positions.get(symbol, 0.0), *later])
                    changed.add(name)
        return then, changed

    def replace(self, book: str, positions: Mapping[str, float], day: int) -> None:
        self.accounts[book].positions, self.accounts[book].live = dict(positions), True
        self.accounts[book].replaced_on = day
        self._note(positions)
        self._undigested.add(book)

    def adjust(self, action: CorporateAction) -> list[str]:
        """Turn old shares into new, or credit their dividend. Return the books that had any."""
        changed = []
        self.fills.split(action)
        for name, account in self.accounts.items():
            if name in self.in_money:
                continue
            trades = account.trades.get(action.symbol, [])
            new_shares = net(t.quantity for t in trades if t.date.booked_on >= action.day)
            for each in trades:
                if each.date.booked_on < action.day:
                    each.cost -= each.quantity * action.cash
                    each.quantity *= action.ratio
            old_shares = net((account.positions.get(action.symbol, 0.0), -new_shares))
            if old_shares and account.replaced_on < action.day and action.kind == "split":
                account.positions[action.symbol] = net((old_shares * action.ratio, new_shares))
                account.live = True
            if old_shares or trades:
                changed.append(name)
        self._undigested.update(changed)
        return changed

    def rename(self, names: Mapping[str, str]) -> list[str]:
        """All at once, as one's new name may be another's old. Return the books that had any."""
        changed = []
        self.fills.rename(names)
        self.symbols.update(names.values())
        self._note(names.values())
        self.undated = {names.get(symbol, symbol) for symbol in self.undated}
        for name, account in self.accounts.items():
            held = {old: account.positions.pop(old) for old in names if old in account.positions}
            traded = {old: account.trades.pop(old) for old in names if old in account.trades}
            for old, quantity in held.items():
                account.positions[names[old]] = account.positions.get(names[old], 0.0) + quantity
            for old, trades in traded.items():
                account.trades.setdefault(names[old], []).extend(trades)
            if held or traded:
                account.live = True
                changed.append(name)
        self._undigested.update(changed)
        return changed

    def _note(self, symbols: Iterable[str]) -> None:
        self._entered.update(symbols)
        self.version += 1


def _stored_accounts(state: State) -> dict[str, Account]:
    accounts = msgspec.convert(state["accounts"], dict[str, Account])
    if "day" in state:  # format 1 kept the trades of one day, the same for every market
        date = TradeDate(state["day"], state["day"]) if state["day"] > NEVER else UNDATED
        for name, stored in state["accounts"].items():
            traded = stored.get("traded", {}).items()
            accounts[name].trades = {
                symbol: [Trades(date, quantity, cost, quantity**2 / cost if cost else 0.0)]
                for symbol, (quantity, cost) in traded
            }
    return accounts
