"""Trying sources with no monitor: their first messages, and what each became."""

import asyncio
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import aclosing

from monitor.config import Config
from monitor.errors import printable
from monitor.sources.base.items import Item, Message
from monitor.sources.base.source import Gives
from monitor.sources.running.configured import Configured
from monitor.sources.running.learning import Learner
from monitor.sources.running.listings import Listings, configured_holdings
from monitor.sources.running.translation import Translated, shown
from monitor.sources.running.trouble import cause_of
from riskcore.feed.ticks import Ticks
from riskcore.times import HOUR, format_duration, format_instant

_SHOWN_TEXT, _SHOWN_RECORDS = 400, 10


class Probe:
    """It stores nothing, and sends nothing to a monitor."""

    def __init__(
        self, config: Config, sources: Sequence[Configured], say: Callable[[str], None]
    ) -> None:
        self._listings = Listings(config, sources, {})
        self._held = configured_holdings(config)
        self._say = say

    async def run(self, source: Configured, count: int, seconds: float) -> bool:
        """Return whether all went well."""

        def say(line: str) -> None:
            self._say(printable(source.hidden(line, 2000)))

        say(f"{source.name} ({source.settings.kind})")
        try:
            sound = await self._list(source, say)
            source.source.since = source.settings.since_time or time.time_ns() - HOUR
            for gives in source.source.gives:
                sound &= await self._listen(source, gives, count, seconds, say)
            return sound
        finally:
            await source.source.close()

    async def _list(self, source: Configured, say: Callable[[str], None]) -> bool:
        if not source.describes:
            source.source.symbols = list(source.settings.symbols)
            return True
        learner = Learner(source, quiet=True)
        self._listings = listings = await learner.learn(self._listings, self._held)
        listed = listings.of(source)
        for symbol, known in listed.items():
            terms = listings.config.instruments[symbol]
            bars = ", ".join(
                f"{len(known.rows(b)):,} bars of {format_duration(b)}" for b in known.bars
            )
            scale = listings.translator(source).scale_of(symbol)
            facts = [
                f"its {known.listing.name}" * (known.listing.name != symbol),
                terms.currency or "",
                f"prices times {scale:g}" * (scale != 1),
                f"multiplier {terms.multiplier:g}" * (terms.multiplier != 1),
                "inverse" * terms.inverse,
                f"calendar {terms.calendar}" * isinstance(terms.calendar, str),
                bars or "no history",
            ]
            say(f"  {symbol}: {', '.join(filter(None, facts))}")
        refused = {s: why for s, why in listings.refused.items() if listings.listed[s][0] is source}
        for symbol, why in (learner.unknown | refused | learner.failures).items():
            say(f"  {symbol}: {why}")
        source.source.symbols = sorted({known.listing.name for known in listed.values()})
        book = listings.config.books.get(source.settings.book or "")
        held = book.positions.items() if book else ()
        source.source.held = {listed[s].listing.name: n for s, n in held if s in listed}
        return bool(listed) and not (learner.failures or refused)

    async def _listen(
        self,
        source: Configured,
        gives: Gives,
        count: int,
        seconds: float,
        say: Callable[[str], None],
    ) -> bool:
        if gives == "ticks" and source.describes and not source.source.symbols:
            return False
        translator, seen, good, bad, alive = self._listings.translator(source), 0, 0, 0, False
        try:
            async with (
                asyncio.timeout(seconds) as limit,
                aclosing(getattr(source.source, gives)()) as items,
            ):
                async for item in items:
                    alive = True
                    if lines := list(
                        _lines(source, item, found := translator.translate([item], gives))
                    ):
                        seen, bad = seen + 1, bad + sum(found.refused.values())
                        good += len(found.fills) + sum(map(len, found.ticks))
                        for line in lines:
                            say(line)
                    if seen >= count:
                        break
                else:
                    say("  its connection has ended")
        except Exception as error:
            if not limit.expired():
                say(f"  failed: {cause_of(source, error)}")
                return False
        made = f"{_count(good, gives[:-1])} and {_count(bad, 'rejection')}"
        say(f"  {_count(seen, 'message')} gave {made}")
        if not seen:
            say(
                f"  it {'connected, and sent nothing' if alive else 'was silent'} for {seconds:g} s"
            )
        return bool(good) or (gives == "fills" and alive and not bad)


def _lines(source: Configured, item: Item, found: Translated) -> Iterator[str]:
    if isinstance(item, Message) and item.raw is not None:
        yield f"  < {source.hidden(shown(item.raw), _SHOWN_TEXT)}"
    became = [line for ticks in found.ticks for line in _ticks(ticks[:_SHOWN_RECORDS])]
    for fill in found.fills[:_SHOWN_RECORDS]:
        terms = f" {fill.quantity:+.10g} {fill.symbol} at {fill.price:.10g}" if fill.symbol else ""
        cancels = f", cancels {fill.cancels}" * bool(fill.cancels)
        became.append(f"fill {fill.id} in {fill.book}:{terms}{cancels}")
    if (more := len(found.fills) + sum(map(len, found.ticks)) - len(became)) > 0:
        became.append(f"and {more:,} more")
    became += [f"rejected, {e.reason}: {e.detail}" for e in found.refusals[:_SHOWN_RECORDS]]
    if isinstance(item, Message) and item.passed:
        became.append(f"nothing: {item.passed}")
    if isinstance(item, Message) and item.holdings is not None:
        became.append(f"the venue's positions: {shown(item.holdings)}")
    yield from (f"    {line}" for line in became)


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def _ticks(ticks: Ticks) -> Iterator[str]:
    for code, when, price in zip(ticks.codes, ticks.times.tolist(), ticks.prices, strict=True):
        yield f"tick {ticks.symbols[code]} {price:.10g} at {format_instant(when)}"
