"""Keeping the symbols that a source follows, and what is stored of them, up to date."""

import asyncio
import time
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from typing import Protocol

import msgspec

from agents.faults import until_available
from monitor.sources.base.source import Gives, SourceError
from monitor.sources.running.configured import Configured
from monitor.sources.running.learning import Learner
from monitor.sources.running.listings import Held, Listings
from monitor.sources.running.refreshes import Refreshes
from monitor.sources.running.store import SourceStore
from riskcore.feed.ticks import Ticks

_LOOKING_SECONDS = 0.1
_JUMP_SECONDS = 5.0  # for which a tick that may follow a split waits for the vendor's word
_LONG_OUTAGE_SECONDS = 600.0  # after which the history fills in what was missed
_MOST_UNKNOWN = 200  # in a report


class Board(Protocol):
    listings: Listings
    held: Held
    priced_on: dict[str, int]  # the day of each symbol's price, when the sources started

    def positions(self, book: str) -> dict[str, float]: ...

    def is_fed_by_another(self, source: Configured, symbol: str) -> bool: ...

    async def adopt(self) -> None:
        """Bring the worker up to date with the stored listings."""


class Follower:
    """For a source that describes its symbols."""

    def __init__(self, source: Configured, board: Board, store: SourceStore) -> None:
        self.followed: dict[str, str] = {}  # from our names to the vendor's
        self._source, self._board, self._store = source, board, store
        self._learner = Learner(source)
        self._learnt = asyncio.Event()  # a round is over, well or badly
        self._lacking: dict[str, str] = {}
        self._pruned = False
        self._rounds, self._refreshes = Refreshes(source), 0

    async def run(self) -> None:
        board, learner, seen, retry_at = self._board, self._learner, None, 0.0
        learner.priced_on = board.priced_on
        while True:
            self._refresh(self._rounds.due(board.listings, self.followed))
            inputs = board.listings, board.held, learner.asked_at, self._refreshes
            if (inputs != seen or learner.error) and time.monotonic() >= retry_at:
                seen = inputs
                if learner.error or not self._pruned or learner.has_work(*inputs[:2]):
                    await self._learn()
                if learner.error:
                    retry_at = time.monotonic() + learner.trouble.pause(learner.error)
                self._follow()
                self._learnt.set()
            await asyncio.sleep(_LOOKING_SECONDS)

    async def before_connecting(self, gives: Gives, down_seconds: float) -> None:
        source, learner = self._source.source, self._learner
        if min(down_seconds, time.monotonic() - learner.asked_at) > _LONG_OUTAGE_SECONDS:
            learner.forget()
            self._learnt.clear()
        await self._learnt.wait()
        listed = self._board.listings.listed
        # Without its terms, a fill's symbol might be taken for another.
        if gives == "fills" or not self.followed:
            for why in (why for symbol, why in learner.failures.items() if symbol not in listed):
                raise SourceError(why)
        if gives == "ticks":
            source.symbols = sorted(set(self.followed.values()))
            for why in () if source.symbols else self.unknown.values():
                raise SourceError(f"it has none of the symbols that are needed: {why}")

    async def before_logging(self, ticks: Ticks) -> None:
        """A split that the monitor learns of first shows as no loss, even for a moment."""
        if self._source.source.has_splits and (
            jumped := self._rounds.jumped(self._board.listings, ticks)
        ):
            self._refresh(jumped)
            self._learnt.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(_JUMP_SECONDS):
                    while not (self._learnt.is_set() and all(map(self._learner.is_done, jumped))):
                        self._learnt.clear()
                        await self._learnt.wait()
            self._learnt.set()

    @property
    def is_outdated(self) -> bool:
        return not set(self._source.source.symbols).issuperset(self.followed.values())

    @property
    def unknown(self) -> dict[str, str]:
        fed = partial(self._board.is_fed_by_another, self._source)
        unknown = [each for each in self._lacking.items() if not fed(each[0])]
        return dict(sorted(unknown)[:_MOST_UNKNOWN])

    @property
    def notes(self) -> list[str]:
        learner = self._learner
        at_par = (
            sorted(self._board.listings.at_par) if self._source.source.offers("rate_symbol") else []
        )
        notes = [
            f"{one} is taken at par with {other}, as it lists no rate" for one, other in at_par
        ]
        for symbol, why in list(learner.failures.items())[:1]:
            others = f" and {len(learner.failures) - 1:,} more" * (len(learner.failures) > 1)
            notes.append(f"the terms or the history of {symbol}{others} are not up to date: {why}")
        return notes

    def note_held(self) -> None:
        if book := self._source.settings.book:
            listed, held = self._board.listings.of(self._source), self._board.positions(book)
            names = {
                listed[s].listing.name: quantity for s, quantity in held.items() if s in listed
            }
            self._source.source.held = names

    async def store_again(self) -> None:
        """For a Redis that has lost them."""
        stored = self._board.listings.stored.get(self._source.name, {})
        await self._store.store_listings(
            {s: msgspec.msgpack.encode(k) for s, k in stored.items()}, ()
        )
        await self._board.adopt()

    def _refresh(self, symbols: Collection[str]) -> None:
        if symbols:
            self._learner.forget(symbols)
            self._refreshes += 1

    async def _learn(self) -> None:
        learner, before, held = self._learner, self._board.listings, self._board.held
        after = await learner.learn(before, held)
        old, new = (each.stored.get(self._source.name, {}) for each in (before, after))
        changed = {s: msgspec.msgpack.encode(each) for s, each in new.items() if each != old.get(s)}
        # What is no longer needed is dropped only at a start, as it may soon be bought again.
        gone = () if self._pruned else old.keys() - set(after.needed(held))
        if changed or gone:
            await until_available(partial(self._store.store_listings, changed, gone))
            await until_available(self._board.adopt)
        self._pruned = True
        if learner.error is None:
            learner.trouble.over()

    def _follow(self) -> None:
        listings, held, learner = self._board.listings, self._board.held, self._learner
        listed, wanted = listings.of(self._source), learner.wanted(listings, held)
        self.followed = {
            s: listed[s].listing.name for s in {*wanted, *self.followed} if s in listed
        }
        reasons = learner.unknown | listings.refused
        self._lacking = {symbol: reasons[symbol] for symbol in wanted if symbol in reasons}
        for pair in learner.no_rates.intersection(listings.lacking_rates(held)) - listings.at_par:
            self._lacking["".join(pair)] = f"it lists no rate from {pair[0]} to {pair[1]}"
        self.note_held()
