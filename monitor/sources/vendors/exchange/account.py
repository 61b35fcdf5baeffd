"""An exchange account's fills and positions. Times here are in milliseconds, as ccxt's are.

A stream is quick and may miss fills. So they are also fetched, and only that moves the position.
"""

import asyncio
import hashlib
import math
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager, suppress
from decimal import Decimal
from functools import partial

from agents.messages.fills import is_id
from monitor.sources.base.items import Bad, Fill, Message
from monitor.sources.base.source import Source, SourceError
from monitor.sources.vendors.exchange.connection import Connection, Market, Trade, is_positive
from monitor.sources.vendors.exchange.dialects import Category, dialect_of
from riskcore.products.base.currencies import is_money
from riskcore.times import DAY, MILLISECOND, SECOND, parse_duration

# Seconds between fetches: at the most, and at the least.
EVERY, SOON = 10.0, 1.0
RELIST_AFTER = 30.0  # seconds; well within the overlap, so a new market's fills are read again
# A fill can reach the exchange's history late, and its clock is not ours.
_OVERLAP, _FIRST_OVERLAP = 60_000, 600_000
_DUST, _PRICE_SECONDS = 50.0, 3600.0  # dollars, and how long the price that tells it serves
_DAY = DAY // MILLISECOND


class Account:
    def __init__(self, connection: Connection, source: Source) -> None:
        self._connection, self._client, self._source = connection, connection.client, source
        self._dialect = dialect_of(connection)
        self._given: dict[str, int] = {}  # the time of each trade that may be fetched again
        self._latest = 0  # the time of the last fill
        self._traded: set[str] = set()  # symbols
        self._watched: set[str | None] = set()
        self._by_symbol: set[Category] = set()
        self._woken = asyncio.Event()
        self._listed = 0.0
        self._prices: dict[str, tuple[float, float]] = {}  # and when each was fetched
        connection.behind = True

    async def follow(self) -> None:
        source, every = self._source, EVERY
        if source.settings.silent_after:
            every = min(every, parse_duration(source.settings.silent_after) / SECOND / 3)
        await self._list_markets()
        done = source.position if isinstance(source.position, int) else 0
        done -= _FIRST_OVERLAP - _OVERLAP
        self._woken.set()  # the first fetch may end before the stream has begun
        while True:
            self._watch()
            done = await self._reconcile(done)
            await asyncio.sleep(min(SOON, every))
            with suppress(TimeoutError):
                async with asyncio.timeout(every - SOON):
                    await self._woken.wait()
            self._woken.clear()

    async def _list_markets(self) -> None:
        await self._client.load_markets(reload=True)
        if not self._client.markets:
            raise SourceError(f"{self._connection.name} lists no markets")
        self._listed = time.monotonic()

    def _followed(self, category: Category | None = None) -> list[str]:
        symbols = {*self._source.symbols, *self._source.held, *self._traded}
        markets = filter(None, map(self._client.markets.get, sorted(symbols)))
        return [m["symbol"] for m in markets if category in (None, self._dialect.category(m))]

    def _watch(self) -> None:
        if self._client.has.get("watchMyTrades"):
            wanted: set[str | None] = {None} if self._dialect.one_stream else {*self._followed()}
            for symbol in wanted - self._watched:
                wait = partial(self._client.watch_my_trades, symbol)
                self._connection.start(self._connection.watch(wait, self._take))
            self._watched |= wanted

    def _take(self, trade: Trade) -> None:
        """One that is not taken here is fetched. While behind, that keeps them in order."""
        self._woken.set()
        inbox, dialect = self._connection.inbox, self._dialect
        if self._connection.behind or inbox.full():
            return
        if dialect.is_as_fetched(trade) and dialect.market(trade) and (message := self._new(trade)):
            inbox.put_nowait(message)

    async def _reconcile(self, done: int) -> int:
        """Gives every fill from `done` on, and returns the time up to which it has."""
        began: int = self._client.milliseconds()
        start = max(min(done, began) - _OVERLAP, self._source.since // MILLISECOND)
        self._given = {key: when for key, when in self._given.items() if when >= start - _OVERLAP}
        # These come first, as they may name a symbol to ask about.
        holdings = await self._holdings()
        longest = self._longest_range(began - start)
        put = self._connection.inbox.put
        while start + longest < began:
            await self._give(start, start + longest)
            await put(Message(position=(start := start + longest), behind=True))
        await self._give(min(start, began), None)
        self._connection.behind = False
        # After a later fill they would differ from the book for no reason.
        await put(Message(position=began, holdings=holdings if self._latest <= began else None))
        return began

    def _longest_range(self, age: int) -> int:
        days = 7
        for market in self._dialect.categories().values():
            limits = self._connection.feature(market, "fetchMyTrades")
            if age > (kept := limits.get("daysBack") or 100_000) * _DAY:
                raise SourceError(
                    f"{self._connection.name} keeps {kept} days of fills, and {age // _DAY} are "
                    "needed; bring the book's positions up to date, and set since to that time"
                )
            days = min(days, limits.get("untilDays") or days)
        return days * _DAY - _FIRST_OVERLAP  # the last range is open, and so a little longer

    async def _give(self, start: int, end: int | None) -> None:
        trades = await self._fetch(start, end)
        unlisted = any(t.get("symbol") and not self._dialect.market(t) for t in trades)
        if unlisted and time.monotonic() - self._listed > RELIST_AFTER:
            await self._list_markets()
            trades = await self._fetch(start, end)
        for trade in sorted(trades, key=lambda trade: trade.get("timestamp") or 0):
            if message := self._new(trade):
                await self._connection.inbox.put(message)

    async def _fetch(self, start: int, end: int | None) -> list[Trade]:
        trades = []
        for category, market in self._dialect.categories().items():
            with self._if_permitted(category):
                async for page in self._pages(category, market, start, end):
                    trades += page
                    await self._connection.inbox.put(Message(behind=self._connection.behind))
        return trades

    async def _pages(
        self, category: Category, market: Market, start: int, end: int | None
    ) -> AsyncIterator[list[Trade]]:
        limits = self._connection.feature(market, "fetchMyTrades")
        self._dialect.select("fetchMyTrades", category)
        if not limits.get("symbolRequired") and category not in self._by_symbol:
            try:
                async for page in self._dialect.pages(None, start, end, limits):
                    yield page
                return
            except self._connection.ccxt.ArgumentsRequired:
                self._by_symbol.add(category)
        for symbol in self._followed(category):
            async for page in self._dialect.pages(symbol, start, end, limits):
                yield page

    @contextmanager
    def _if_permitted(self, category: Category) -> Iterator[None]:
        """An account need not be open for a category in which the book has nothing."""
        ccxt = self._connection.ccxt
        try:
            yield
        except (ccxt.NotSupported, ccxt.PermissionDenied):
            if self._followed(category) or not self._followed():
                raise

    def _new(self, trade: Trade) -> Message | None:
        """None for one that was given already, or is in the opening positions."""
        when, raw = trade.get("timestamp"), trade.get("info")
        if when and when * MILLISECOND < self._source.since:
            return None
        record = self._record(trade) if self._dialect.is_fill(trade) else None
        key = str(record.id if isinstance(record, Fill) else trade.get("id") or raw)
        known, self._given[key] = key in self._given, when or self._client.milliseconds()
        if known:
            return None
        if record is None:
            return Message(raw, (), "it changes no position", behind=self._connection.behind)
        if isinstance(record, Fill):
            self._traded.add(trade["symbol"])
            self._latest = max(self._latest, trade["timestamp"])
        return Message(raw, [record], behind=self._connection.behind)

    def _record(self, trade: Trade) -> Fill | Bad:
        if not trade.get("symbol"):
            return Bad("ccxt cannot read the trade")
        if (market := self._dialect.market(trade)) is None:
            return Bad(f"the trade is in {trade['symbol']}, which is not among the markets")
        if market["option"]:
            return Bad(f"{market['symbol']} is an option, which a ccxt source does not follow")
        for name in ("timestamp", "amount", "price"):
            if not is_positive(trade.get(name)):
                return Bad(f"the trade has no positive {name}")
        if not trade.get("id") or trade.get("side") not in ("buy", "sell"):
            return Bad(f"the trade has no {'side' if trade.get('id') else 'id'}")
        quantity = Decimal(str(trade["amount"])) * (1 if trade["side"] == "buy" else -1)
        for fee in () if market["contract"] else self._dialect.fees(trade):
            if fee.get("currency") == market["base"]:
                quantity -= Decimal(str(fee.get("cost") or 0))
        # Ids are unique only within a symbol, and both sides of a trade with oneself share one.
        name = f"{self._connection.name}:{market['symbol']}:{trade['side']}:{trade['id']}"
        if not is_id(name):
            name = f"{self._connection.name}:{hashlib.sha256(ascii(name).encode()).hexdigest()}"
        book = self._source.settings.book
        return Fill(name, book, market["symbol"], float(quantity), trade["price"])

    async def _worth_holding(self, coin: str, balance: float) -> str | None:
        """The market of a coin that the book lacks, unless it is money or dust."""
        names = (f"{coin}/{dollar}" for dollar in ("USDT", "USD", "USDC"))
        symbol = next(filter(self._client.markets.__contains__, names), None)
        if symbol is None or not balance or is_money(coin):
            return None
        if self._prices.get(symbol, (0.0, -math.inf))[1] < time.monotonic() - _PRICE_SECONDS:
            price = math.inf  # without one, it may be worth anything
            with suppress(self._connection.ccxt.ExchangeError):
                price = (await self._client.fetch_ticker(symbol))["last"] or price
            self._prices[symbol] = price, time.monotonic()
        return symbol if abs(balance) * self._prices[symbol][0] >= _DUST else None

    async def _holdings(self) -> dict[str, float] | None:
        """None if the exchange cannot say all that the book holds."""
        client, held = self._client, dict(self._source.held)
        markets = [client.markets[symbol] for symbol in held if symbol in client.markets]
        spot = [market for market in markets if not market["contract"]]
        can_list, can_count = client.has.get("fetchPositions"), client.has.get("fetchBalance")
        holdings = defaultdict[str, Decimal](Decimal)
        for category, market in self._dialect.categories().items():
            if can_list and market["contract"]:
                with self._if_permitted(category):
                    for position in await self._dialect.positions(category):
                        if size := Decimal(str(position["contracts"] or 0)):
                            short = position["side"] == "short"
                            holdings[position["symbol"]] += -abs(size) if short else size
        self._traded |= holdings.keys()
        if (spot and not can_count) or (len(spot) < len(markets) and not can_list):
            return None
        balances: dict[str, float | None] = {}
        if can_count and (
            spot or any(each["spot"] for each in self._dialect.categories().values())
        ):
            self._dialect.select("fetchBalance", Category("spot"))
            with self._if_permitted(Category("spot")):
                balances = (await client.fetch_balance())["total"]
        for coin in balances.keys() - {market["base"] for market in spot}:
            if symbol := await self._worth_holding(coin, balances[coin] or 0):
                holdings[symbol] = Decimal(str(balances[coin]))
        if spot:
            # Symbols with one base share its balance, and the last takes any difference.
            last = {market["base"]: market["symbol"] for market in spot}
            for base, symbol in last.items():
                holdings[symbol] = Decimal(str(balances.get(base) or 0))
            for market in spot:
                if (symbol := market["symbol"]) != last[market["base"]]:
                    holdings[symbol] = Decimal(str(held[symbol]))
                    holdings[last[market["base"]]] -= holdings[symbol]
        return {symbol: float(quantity) for symbol, quantity in holdings.items()}
