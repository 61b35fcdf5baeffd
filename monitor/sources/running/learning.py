"""Finding out which of the needed symbols a source has, with their terms, rates and history."""

import asyncio
import time
from collections.abc import Collection, Coroutine, Mapping
from contextlib import suppress
from typing import Any, Literal

from msgspec.structs import replace

from monitor.errors import printable
from monitor.sources.base.source import SourceError, UnknownSymbolError
from monitor.sources.running.configured import Configured
from monitor.sources.running.fetching import described, with_history
from monitor.sources.running.known import Known
from monitor.sources.running.listings import DOLLARS, Held, Listings
from monitor.sources.running.trouble import Trouble
from riskcore.products.base.currencies import Pair

_FAILURES_IN_A_ROW = 3  # after which the vendor is taken to be away, and not one symbol at fault

Depth = Literal["terms", "all"]


class Learner:
    """It asks about each symbol once, until it is told to `forget`."""

    def __init__(self, source: Configured, depth: Depth = "all", quiet: bool = False) -> None:
        self.source = source
        self.trouble = Trouble(source, quiet)
        self.unknown: dict[str, str] = {}
        self.no_rates: set[Pair] = set()
        self.failures: dict[str, str] = {}  # of the last round, by symbol
        self.error: Exception | None = None  # the last of them
        self.asked_at = time.monotonic()
        self.priced_on: Mapping[str, int] = {}  # the day of each price that the monitor had
        self._depth: Depth = depth
        self._only_daily: set[str] = set()
        self._done: set[str] = set()
        self._failed: dict[str, tuple[str, Exception]] = {}  # in the round that is running
        self._in_a_row = 0

    def forget(self, symbols: Collection[str] | None = None) -> None:
        """All, or just enough to fetch the daily bars of these again."""
        if symbols is None:
            self._done, self._only_daily, self.asked_at = set(), set(), time.monotonic()
        else:
            self._only_daily |= self._done.intersection(symbols)
            self._done.difference_update(symbols)

    def is_done(self, symbol: str) -> bool:
        return symbol in self._done

    def wanted(self, listings: Listings, held: Held) -> list[str]:
        """Those that no earlier source gives."""
        order = listings.sources.index
        return [
            symbol
            for symbol in listings.needed(held)
            if listings.may_give(self.source, symbol)
            and (
                symbol not in listings.listed
                or order(listings.listed[symbol][0]) >= order(self.source)
            )
        ]

    def has_work(self, listings: Listings, held: Held) -> bool:
        rates = {_subject(pair) for pair in listings.lacking_rates(held)}
        return not self._done.issuperset([*self.wanted(listings, held), *rates])

    async def learn(self, listings: Listings, held: Held, with_rates: bool = True) -> Listings:
        """The same, with all that it could find out. A failure spoils only its own symbol."""
        self._failed, self._in_a_row, tried = {}, 0, set(self._done)
        while True:  # a symbol's currency may call for a rate
            own = dict(listings.stored.get(self.source.name, {}))
            symbols = [each for each in self.wanted(listings, held) if each not in tried]
            pairs = [] if symbols or not with_rates else listings.lacking_rates(held)
            pairs = [pair for pair in pairs if _subject(pair) not in tried]
            if not (symbols or pairs):
                self.failures = {subject: why for subject, (why, _) in self._failed.items()}
                self.error = next((error for _, error in reversed(self._failed.values())), None)
                return listings
            tried.update(symbols, map(_subject, pairs))
            for symbol in symbols:
                await self._attempt(symbol, self._learn_symbol(own, symbol, listings))
            for pair in pairs:
                await self._attempt(_subject(pair), self._learn_rate(own, pair, listings))
            stored = {**listings.stored, self.source.name: own}
            listings = await asyncio.to_thread(Listings, listings.file, listings.sources, stored)

    async def _attempt(self, subject: str, asking: Coroutine[Any, Any, None]) -> None:
        if self._in_a_row >= _FAILURES_IN_A_ROW:
            asking.close()
            self._failed[subject] = next(reversed(self._failed.values()))
            return
        try:
            await asking
            self._done.add(subject)
            self._in_a_row = 0
        except Exception as error:
            self._failed[subject] = self.trouble.explain(error), error
            limited = isinstance(error, SourceError) and error.retry_after
            self._in_a_row += _FAILURES_IN_A_ROW if limited else 1

    async def _learn_symbol(self, own: dict[str, Known], symbol: str, listings: Listings) -> None:
        before = own.get(symbol)
        try:
            own[symbol] = await described(self.source, listings.asked(self.source, symbol), before)
        except UnknownSymbolError as error:
            self.unknown[symbol] = printable(self.source.hidden(str(error)))
            return
        self.unknown.pop(symbol, None)
        if self._depth != "terms":
            only_daily = symbol in self._only_daily
            own[symbol] = await with_history(
                self.source,
                symbol,
                own[symbol],
                listings.file,
                only_daily,
                self.priced_on.get(symbol),
            )

    async def _learn_rate(self, own: dict[str, Known], pair: Pair, listings: Listings) -> None:
        base, quote = pair
        # A coin's price in one dollar serves for another, though not for those dollars themselves.
        at_par = [each for each in DOLLARS if each != quote] * (
            quote in DOLLARS and base not in DOLLARS
        )
        for serves, named in [
            (pair, pair),
            (pair[::-1],) * 2,
            *((pair, (base, d)) for d in at_par),
        ]:
            if (asked := self.source.source.rate_symbol(*named)) is None:
                continue
            symbol = self.source.settings.symbols.get(asked, asked)
            with suppress(UnknownSymbolError):
                known = await described(self.source, asked, own.get(symbol))
                # A book may hold that market under another spelling.
                same = (s for s, each in own.items() if each.listing.name == known.listing.name)
                known = own.get(symbol := next(same, symbol), known)
                own[symbol] = replace(known, pairs=(*known.pairs, serves))
                self.no_rates.discard(pair)
                return
        self.no_rates.add(pair)


def _subject(pair: Pair) -> str:
    return f"the rate from {pair[0]} to {pair[1]}"
