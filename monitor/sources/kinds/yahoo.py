"""Yahoo Finance, through yfinance. It needs no account, and is for personal use only."""

import asyncio
import importlib
import json
import re
import time
from collections.abc import AsyncIterator, Callable
from typing import Any

from monitor.sources.base.items import Bad, Bar, Listing, Message, Tick
from monitor.sources.base.mirror import mirror_of, mirrored
from monitor.sources.base.refusals import http_refusal
from monitor.sources.base.settings import SourceSettings
from monitor.sources.base.source import (
    Source,
    SourceError,
    Surroundings,
    UnknownSymbolError,
    require_extra,
)
from monitor.sources.vendors.yahoo import bars_of, listing_of
from riskcore.products.base.currencies import pair_named
from riskcore.times import DAY, MINUTE, SECOND

_STREAM = "wss://streamer.finance.yahoo.com/?version=2"
# Each bar's name, and for how many days back one request gives it. Its hours begin at half past.
_BARS = {MINUTE: ("1m", 7), 5 * MINUTE: ("5m", 59), 15 * MINUTE: ("15m", 59), DAY: ("1d", 36_500)}


class Yahoo(Source):
    has_splits = True

    class Settings(SourceSettings, frozen=True, kw_only=True, forbid_unknown_fields=True):
        url: str | None = None

    def __init__(self, settings: Settings, surroundings: Surroundings) -> None:
        super().__init__(settings, surroundings)
        require_extra("yfinance", "yahoo")
        self._mirror = mirror_of(settings.url)
        self._session: Any = None

    async def describe(self, symbol: str) -> Listing:
        pair = pair_named(symbol)
        if not pair and not re.fullmatch(r"[\w.^=&-]+", symbol):
            raise UnknownSymbolError(f"Yahoo has no symbol such as {symbol}")
        name = self.rate_symbol(*pair) if pair else symbol
        return listing_of((await self._chart(name, period="1mo"))[1])

    def rate_symbol(self, base: str, quote: str) -> str:
        return f"{base}{quote}=X"

    async def bar_sizes(self) -> list[int]:
        return list(_BARS)

    async def history(self, symbol: str, bar: int, since: int) -> list[Bar]:
        interval, days = _BARS[bar]
        start = max(since, time.time_ns() - days * DAY) // SECOND
        try:
            return bars_of(*await self._chart(symbol, start=max(start, 1), interval=interval), bar)
        except UnknownSymbolError as error:
            raise SourceError(f"Yahoo has no {interval} history: {error}") from None

    async def ticks(self) -> AsyncIterator[Message]:
        yfinance = await self._library()
        stream = yfinance.AsyncWebSocket(mirrored(_STREAM, self._mirror), verbose=False)
        try:
            await stream.subscribe(list(self.symbols))
            yield Message()
            # Its own `listen` reconnects unseen, and drops the connection at one bad message.
            async for text in stream._ws:
                yield _message(text, stream._decode_message)
        except Exception as error:
            raise _explained(error, "Yahoo's stream") from None
        finally:
            await stream.close()

    async def _chart(self, symbol: str, **query: Any) -> tuple[Any, dict[str, Any]]:
        yfinance = await self._library()

        def fetch() -> tuple[Any, dict[str, Any]]:
            self._session.status = 200
            ticker = yfinance.Ticker(symbol, session=self._session)
            # Closes that are adjusted for dividends would not meet the live price.
            table = ticker.history(**query, auto_adjust=False)
            said = ticker.get_history_metadata()
            return table, {key: said[key] for key in said if key != "tradingPeriods"}

        try:
            return await asyncio.to_thread(fetch)
        except Exception as error:
            yfinance.data.YfData.cache_get.cache_clear()  # it would repeat that answer for ever
            # The library takes some refusals for a symbol that does not exist.
            if (status := self._session.status) >= 400 and status != 404:
                raise http_refusal("Yahoo", status, {}) from None
            if status == 404 or isinstance(error, yfinance.exceptions.YFTickerMissingError):
                raise UnknownSymbolError(f"Yahoo has no prices of {symbol}") from None
            raise _explained(error, "Yahoo") from None

    async def _library(self) -> Any:
        yfinance = await asyncio.to_thread(importlib.import_module, "yfinance")
        yfinance.config.debug.hide_exceptions = False
        self._session = self._session or _new_session(self._mirror)
        return yfinance


def _new_session(mirror: str | None) -> Any:
    from curl_cffi.requests import Session

    class Mirrored(Session[Any]):
        status = 200  # of the last chart

        def request(self, method: Any, url: str, *given: Any, **named: Any) -> Any:
            answer = super().request(method, mirrored(url, mirror), *given, **named)
            self.status = answer.status_code if "/chart/" in url else self.status
            return answer

    return Mirrored(impersonate="chrome")


def _message(text: str | bytes, decode: Callable[[str], dict[str, Any]]) -> Message:
    try:
        if not (content := json.loads(text).get("message")):
            return Message(text, (), "it has no message")
        quote = decode(content)
    except Exception as error:
        return Message(text, [Bad(f"it is no message of Yahoo's: {error}")])
    if "price" not in quote:
        return Message(quote, (), "it has no price")
    return Message(quote, [Tick(quote.get("id", ""), quote.get("time", ""), quote["price"])])


def _status(error: Exception) -> int | None:
    limited = type(error).__name__ == "YFRateLimitError"
    return 429 if limited else getattr(getattr(error, "response", None), "status_code", None)


def _explained(error: Exception, who: str) -> SourceError:
    if isinstance(error, SourceError):
        return error
    if (status := _status(error)) and status >= 400:
        return http_refusal(who, status, {})
    if isinstance(error, OSError):
        return SourceError(f"cannot reach {who}: {error}")
    return SourceError(f"{who} gave no answer that can be read: {type(error).__name__}: {error}")
