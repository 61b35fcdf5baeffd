"""Any exchange that ccxt streams from: contract terms, history, trades and an account's fills."""

import asyncio
import math
import re
import time
from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import aclosing
from datetime import UTC, datetime
from functools import partial
from typing import Any

from monitor.sources.base.items import Bad, Bar, Item, Listing, Message, Tick
from monitor.sources.base.mirror import mirror_of
from monitor.sources.base.source import (
    Gives,
    Source,
    SourceError,
    Surroundings,
    UnknownSymbolError,
    require_extra,
)
from monitor.sources.vendors.exchange.account import Account
from monitor.sources.vendors.exchange.connection import (
    Connection,
    ExchangeSettings,
    Market,
    Trade,
    is_positive,
)
from riskcore.times import DAY, MILLISECOND, parse_duration

# Seconds for which the list of markets serves: in general, and when it lacks a symbol.
MARKETS_KEPT, GAPS_KEPT = 600.0, 60.0


class Exchange(Source):
    Settings = ExchangeSettings
    settings: ExchangeSettings
    unique_ids = True

    def __init__(self, settings: ExchangeSettings, surroundings: Surroundings) -> None:
        super().__init__(settings, surroundings)
        require_extra("ccxt", "ccxt")
        mirror_of(settings.url)
        self._shared: Connection | None = None  # for markets and history
        self._loaded = -math.inf
        self._lock = asyncio.Lock()

    @property
    def gives(self) -> Collection[Gives]:
        return ["ticks"] if self.settings.book is None else ["ticks", "fills"]

    async def describe(self, symbol: str) -> Listing:
        try:
            market = _market(await self._with_markets(MARKETS_KEPT), symbol)
        except UnknownSymbolError:
            market = _market(await self._with_markets(GAPS_KEPT), symbol)
        return Listing(name=market["symbol"], terms=_terms(market))

    def rate_symbol(self, base: str, quote: str) -> str:
        return f"{base}/{quote}"

    async def bar_sizes(self) -> Collection[int]:
        return _timeframes((await self._with_markets(math.inf)).client).keys()

    async def history(self, symbol: str, bar: int, since: int) -> Sequence[Bar]:
        shared = await self._with_markets(math.inf)
        market = _market(shared, symbol)
        if (timeframe := _timeframes(shared.client).get(bar)) is None:
            raise SourceError(f"{shared.name} has no history in bars of that length")
        fetch = partial(shared.client.fetch_ohlcv, market["symbol"], timeframe)
        limit = min(shared.feature(market, "fetchOHLCV").get("limit") or 100, 1000)
        step = bar // MILLISECOND
        start, candles = since // bar * step, dict[int, list[Any]]()
        with shared.explaining():
            while start <= shared.client.milliseconds():
                page = await _candles(fetch, start, step, limit)
                candles |= page
                # An empty page may be from before the listing.
                start = max(page) + step if page else start + limit * step
        return [_bar(candle, bar) for _, candle in sorted(candles.items()) if candle[4] is not None]

    async def ticks(self) -> AsyncIterator[Item]:
        shared = await self._with_markets(MARKETS_KEPT)
        shared.require("watchTrades", "stream trades")
        connection = await Connection.opened(self.settings, self.surroundings.secrets)
        client, inbox = connection.client, connection.inbox

        def take(trade: Trade) -> None:
            if inbox.full():
                inbox.get_nowait()  # of prices, the newest matter
            inbox.put_nowait(Message(trade.get("info"), _ticks(trade)))

        async with aclosing(connection):
            with connection.explaining():
                client.set_markets_from_exchange(shared.client)
                # One loop for each, as watch_trades_for_symbols gives only one symbol of a burst.
                # To ask for one that has stopped trading would fail the others too.
                for symbol in self.symbols:
                    if _is_trading(client.markets.get(symbol)):
                        wait = partial(client.watch_trades, symbol)
                        connection.start(connection.watch(wait, take))
                async for message in connection.messages():
                    yield message

    async def fills(self) -> AsyncIterator[Item]:
        connection = await Connection.opened(self.settings, self.surroundings.secrets, signed=True)
        async with aclosing(connection):
            with connection.explaining():
                connection.require("fetchMyTrades", "fetch an account's fills")
                connection.start(Account(connection, self).follow())
                async for message in connection.messages():
                    yield message

    async def close(self) -> None:
        shared, self._shared = self._shared, None
        if shared is not None:
            await shared.aclose()

    async def _with_markets(self, age: float) -> Connection:
        async with self._lock:
            if self._shared is None:
                self._shared = await Connection.opened(self.settings, self.surroundings.secrets)
            shared = self._shared
            if not shared.client.markets or time.monotonic() - self._loaded > age:
                with shared.explaining():
                    await shared.client.load_markets(reload=True)
                    if not shared.client.markets:
                        raise SourceError(f"{shared.name} lists no markets")
                self._loaded = time.monotonic()
            return shared


def _market(connection: Connection, symbol: str) -> Market:
    client, name = connection.client, connection.name
    found: list[Market] = client.markets_by_id.get(symbol, [])
    found = [client.markets[symbol]] if symbol in client.markets else found
    if len(choices := sorted({market["symbol"] for market in found})) > 1:
        raise UnknownSymbolError(f"{symbol} is ambiguous on {name}; write {' or '.join(choices)}")
    if not found:
        base = re.split(r"\W", symbol.upper())[0]
        like = sorted((s for s in client.markets if s.startswith(f"{base}/")), key=len)[:3]
        raise UnknownSymbolError(
            f"{name} does not list {symbol}" + f"; it has {', '.join(like)}" * bool(like)
        )
    if not _is_trading(found[0]):
        raise UnknownSymbolError(f"{symbol} is not trading on {name}")
    return found[0]


def _is_trading(market: Market | None) -> bool:
    if market is None or market["active"] is False:
        return False
    return (market["expiry"] or math.inf) > time.time() * 1000


def _terms(market: Market) -> dict[str, Any]:
    def refused(why: str) -> UnknownSymbolError:
        return UnknownSymbolError(f"{market['symbol']} {why}")

    if market["option"]:
        raise refused("is an option, which a ccxt source does not follow")
    # Without a kind, a name such as EUR/USD would be taken for a currency pair, which has no value.
    terms: dict[str, Any] = {"kind": "share", "currency": market["quote"]}
    if market["contract"]:
        if market.get("quanto") or not (market["linear"] or market["inverse"]):
            raise refused(f"is a quanto contract, paid in {market['settle']}; it cannot be valued")
        if not is_positive(market["contractSize"]):
            raise refused("has no contract size")
        terms = {"kind": "future", "multiplier": float(market["contractSize"])}
        if market["linear"]:
            terms["currency"] = market["settle"]
        else:
            terms |= {"inverse": True, "currency": market["quote"]}
        if market["expiry"]:
            terms["expiry"] = datetime.fromtimestamp(market["expiry"] / 1000, UTC)
    if not re.fullmatch("[A-Z0-9]{2,10}", code := terms["currency"] or ""):
        raise refused(f"is priced in {code!r}; a currency is 2 to 10 capitals or digits")
    return terms | {"calendar": "24/7"}


def _ticks(trade: Trade) -> list[Tick | Bad]:
    for name in ("symbol", "timestamp", "price"):
        if trade.get(name) is None:
            return [Bad(f"the trade has no {name}", "missing_field")]
    if trade["price"] == 0 and not trade.get("amount"):
        return []  # Binance's futures send these among their trades
    return [Tick(trade["symbol"], trade["timestamp"] * MILLISECOND, trade["price"])]


def _timeframes(client: Any) -> dict[int, str]:
    names = (client.timeframes or ()) if client.has.get("fetchOHLCV") else ()
    sizes = {parse_duration(name): name for name in names if re.fullmatch(r"\d+[smhd]", name)}
    return {size: name for size, name in sizes.items() if size <= DAY}


async def _candles(fetch: Any, start: int, step: int, limit: int) -> dict[int, list[Any]]:
    """By time. An exchange that gives fewer than were asked for may leave out the oldest."""
    candles: dict[int, list[Any]] = {}
    count = limit
    while new := {c[0]: c for c in await fetch(start, count) if c[0] not in candles}:
        candles |= {when: candle for when, candle in new.items() if when >= start}
        if not candles or not 0 < (gap := (min(candles) - start) // step) < count:
            break
        count = gap
    return candles


def _bar(candle: list[Any], bar: int) -> Bar:
    start = int(candle[0]) * MILLISECOND
    if bar == DAY:  # some exchanges start the day at their own midnight
        start = (start + DAY // 2) // DAY * DAY
    high, low = (math.nan if price is None else price for price in candle[2:4])
    return Bar(start, candle[4], high, low)
