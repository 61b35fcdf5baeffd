"""The demo's made-up market, with its history."""

import asyncio
import time
from collections.abc import AsyncIterator
from functools import cached_property
from typing import Annotated

from msgspec import Meta

from monitor.sources.base.items import Bar, Listing
from monitor.sources.base.settings import SourceSettings
from monitor.sources.base.source import Source, UnknownSymbolError
from monitor.sources.simulation import BARS, SYMBOLS, TICK_SECONDS, SimulatedMarket
from riskcore.feed.ticks import Ticks


class Simulation(Source):
    class Settings(SourceSettings, frozen=True, kw_only=True, forbid_unknown_fields=True):
        seed: Annotated[int, Meta(ge=0)] = 1

    async def describe(self, symbol: str) -> Listing:
        if symbol not in SYMBOLS:
            raise UnknownSymbolError(f"the simulation has only {', '.join(SYMBOLS)}")
        return Listing(name=symbol)

    async def bar_sizes(self) -> tuple[int, ...]:
        return BARS

    async def history(self, symbol: str, bar: int, since: int) -> list[Bar]:
        ticks = self._past[bar]
        mine = (ticks.codes == ticks.symbols.index(symbol)) & (ticks.times >= since)
        return list(map(Bar, ticks.times[mine].tolist(), ticks.prices[mine].tolist()))

    async def ticks(self) -> AsyncIterator[Ticks]:
        while True:
            yield self._market.ticks(time.time_ns())
            await asyncio.sleep(TICK_SECONDS)

    @cached_property
    def _market(self) -> SimulatedMarket:
        """It opens when first asked for, so that a slow start does not miss the crash."""
        return SimulatedMarket(self.settings.seed, time.time_ns())

    @cached_property
    def _past(self) -> dict[int, Ticks]:
        return {each.span: each for each in self._market.history()}
