"""One source, on the worker that runs it: its listings, its channels, and its report."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Protocol

import msgspec
import numpy as np

from agents.faults import until_available
from agents.messages.source_status import SourceState, SourceStatus
from agents.worker.assembly import Worker
from monitor.sources.base.source import Gives, SourceError
from monitor.sources.running.channel import Channel
from monitor.sources.running.configured import Configured
from monitor.sources.running.differences import Differences
from monitor.sources.running.learning import Learner
from monitor.sources.running.listings import Held, Listings
from monitor.sources.running.playing import play
from monitor.sources.running.store import Report, SourceStore
from monitor.sources.running.translation import Translator
from monitor.sources.running.writing import Writer
from riskcore.markets.calendar import Calendar
from riskcore.products.base.currencies import Pair
from riskcore.times import SECOND, parse_duration

_log = logging.getLogger(__name__)
_LOOKING_SECONDS = 0.1
_REFRESH_SECONDS = 6 * 3600.0  # for the official closes, and for splits
_LONG_OUTAGE = 600 * SECOND  # after which the history fills in what was missed
_MOST_UNKNOWN = 200  # in a report
_GRAVEST_FIRST: tuple[SourceState, ...] = ("down", "connecting", "up", "ended")


class Board(Protocol):
    listings: Listings
    held: Held
    lacking_rates: list[Pair]

    def positions(self, book: str) -> dict[str, float]: ...

    def is_fed_by_another(self, source: Configured, symbol: str) -> bool: ...

    async def adopt(self) -> None:
        """Bring the worker up to date with the stored listings."""


class Runner:
    def __init__(
        self, source: Configured, worker: Worker, board: Board, changed: Callable[[], None]
    ) -> None:
        self.source, self._worker, self._board, self._changed = source, worker, board, changed
        self._store = SourceStore(worker.connection, source.name)
        self._learner = Learner(source) if source.describes else None
        self._learnt = asyncio.Event()  # a round is over, well or badly
        self._followed: dict[str, str] = {}  # from our names to the vendor's
        self._differences = Differences()
        self._channels = [self._channel(gives) for gives in source.source.gives]
        self._played, self._ended = 0, False
        self._stored_feeds: set[str] = set()
        self._translator: tuple[Listings, Translator] | None = None
        self._calendars: tuple[object, list[tuple[Calendar, int]]] = None, []
        self._told: set[str] = set()

    async def run(self) -> None:
        source = self.source.source
        source.since = await until_available(
            partial(self._store.open, self.source.settings.since_time)
        )
        self._stored_feeds = set(await until_available(partial(self._store.read, "feeds")) or ())
        try:
            async with asyncio.TaskGroup() as tasks:
                if self._learner:
                    tasks.create_task(self._keep_learning(self._learner))
                for channel in () if source.recording else self._channels:
                    tasks.create_task(channel.run())
                if source.recording:
                    await play(source, self._worker, self._current().columns, self._advance)
                    self._ended = True
        finally:
            await source.close()

    @property
    def feeds(self) -> set[str]:
        """The symbols whose prices come from it."""
        priced = (channel.writer.symbols for channel in self._channels)
        return self._stored_feeds.union(self._followed, *priced)

    async def publish(self, report: Report) -> None:
        if (feeds := self.feeds) != self._stored_feeds:
            await self._store.write("feeds", msgspec.json.encode(sorted(feeds)))
            self._stored_feeds = feeds
        await self._store.report(report)

    def report(self) -> Report:
        channels = {channel.gives: channel for channel in self._channels}
        worst = min(self._channels, key=lambda each: _GRAVEST_FIRST.index(each.state))
        writers = [channel.writer for channel in self._channels]
        counts = {gives: channel.writer.written for gives, channel in channels.items()}
        status = SourceStatus(
            name=self.source.name,
            kind=self.source.settings.kind,
            state=("ended" if self._ended else "up")
            if self.source.source.recording
            else worst.state,
            problem=worst.problem,
            ticks=counts.get("ticks", 0) + self._played,
            fills=counts.get("fills", 0),
            rejected=sum(each.rejected for each in writers),
            reconnections=sum(each.reconnections for each in self._channels),
            last_rejection=next(filter(None, (each.last_rejection for each in writers)), None),
            unknown=self._unknown(),
            differences=self._differences.lasting,
            notes=self._notes(),
        )
        report = Report(status, channels["ticks"].down_at if "ticks" in channels else None)
        if (fills := channels.get("fills")) and fills.state != "up":
            report.positions_problem = (
                f"fills may be missing: {fills.problem or 'it is connecting'}"
            )
        report.positions_problem = report.positions_problem or self._differences.problem
        self._tell([*(f"{s} is not followed: {why}" for s, why in status.unknown.items())])
        return report

    # These three are the channels' plan.
    async def before_connecting(self, gives: Gives) -> None:
        source, learner = self.source.source, self._learner
        if learner is None:
            source.symbols = list(self.source.settings.symbols)
            return
        down_at = next(each.down_at for each in self._channels if each.gives == gives)
        long_down = down_at and time.time_ns() - down_at > _LONG_OUTAGE
        if (
            gives == "ticks"
            and long_down
            and time.monotonic() - learner.asked_at > _LONG_OUTAGE / SECOND
        ):
            learner.forget("all")
        await self._learnt.wait()
        # Without its terms, a fill's symbol might be taken for another.
        unlisted = [
            why for s, why in learner.failures.items() if s not in self._board.listings.listed
        ]
        if unlisted and (gives == "fills" or not self._followed):
            raise SourceError(unlisted[0])
        if gives == "ticks":
            source.symbols = sorted(set(self._followed.values()))
            for why in () if source.symbols else self._unknown().values():
                raise SourceError(f"it has none of the symbols that are needed: {why}")

    def is_outdated(self, gives: Gives) -> bool:
        if gives == "fills" or self._learner is None:
            return False
        return len(set(self._followed.values()).difference(self.source.source.symbols)) > 0

    def patience(self, gives: Gives) -> int | None:
        own = self.source.settings.silent_after
        patience = parse_duration(own or self._worker.settings.feed.stale_after)
        if gives == "fills":
            return parse_duration(own or "60s")
        now = time.time_ns()
        # A market that has only just opened has had no time to tick.
        trading = (
            each.locate(np.array([now, now - delay]))[0].all() for each, delay in self._markets()
        )
        return patience if any(trading) else None

    def _markets(self) -> list[tuple[Calendar, int]]:
        listings, priced = self._board.listings, self._channels[0].writer.symbols
        key = listings, len(self._followed), len(priced), len(self._stored_feeds)
        if self._calendars[0] != key:
            symbols = list(
                self._followed
                if self._learner
                else self.feeds | {*self.source.settings.symbols.values()}
            )
            self._calendars = key, listings.markets(self.source, symbols)
        return self._calendars[1]

    def _channel(self, gives: Gives) -> Channel:
        writer = Writer(self.source, gives, self._worker, self._store, self._current)
        writer.on_holdings = self._compare
        return Channel(self.source, gives, writer, self, self._changed)

    def _current(self) -> Translator:
        listings = self._board.listings
        if self._translator is None or self._translator[0] is not listings:
            self._translator = listings, listings.translator(self.source)
        return self._translator[1]

    def _advance(self, count: int) -> None:
        self._played += count

    async def _keep_learning(self, learner: Learner) -> None:
        board, seen, retry_at = self._board, None, 0.0
        while True:
            if time.monotonic() - learner.asked_at > _REFRESH_SECONDS:
                learner.forget("daily")
            inputs = board.listings, board.held, learner.asked_at
            if (inputs != seen or learner.error) and time.monotonic() >= retry_at:
                seen = inputs
                if learner.has_work(board.listings, board.held):
                    await self._learn(learner)
                    retry_at = time.monotonic() + (
                        learner.trouble.pause(learner.error) if learner.error else 0
                    )
                listed = board.listings.of(self.source)
                wanted = (s for s in learner.wanted(board.listings, board.held) if s in listed)
                self._followed = {
                    s: listed[s].listing.name for s in {*wanted, *self._followed} if s in listed
                }
                self._note_held()
                self._learnt.set()
            await asyncio.sleep(_LOOKING_SECONDS)

    async def _learn(self, learner: Learner) -> None:
        name, before = self.source.name, self._board.listings
        after = await learner.learn(before, self._board.held)
        old, new = before.stored.get(name, {}), after.stored.get(name, {})
        changed = {s: msgspec.msgpack.encode(each) for s, each in new.items() if each != old.get(s)}
        if changed:
            await until_available(partial(self._store.store_listings, changed))
            await until_available(self._board.adopt)
        if learner.error is None:
            learner.trouble.over()

    def _note_held(self) -> None:
        if book := self.source.settings.book:
            listed = self._board.listings.of(self.source)
            positions = self._board.positions(book).items()
            self.source.source.held = {
                listed[s].listing.name: n for s, n in positions if s in listed
            }

    def _compare(self, holdings: dict[str, float]) -> None:
        if book := self.source.settings.book:
            names, listed = self._current().names, self._board.listings.of(self.source)
            venue = {names.get(symbol, symbol): quantity for symbol, quantity in holdings.items()}
            own = {
                s: n for s, n in self._board.positions(book).items() if s in listed or s in venue
            }
            self._differences.compare(own, venue)
            self._note_held()
            self._tell(
                f"the venue has {e.venue:.10g} of {e.symbol}, and {book} {e.book:.10g}"
                for e in self._differences.lasting
            )
            self._changed()

    def _unknown(self) -> dict[str, str]:
        if (learner := self._learner) is None:
            return {}
        listings, others = self._board.listings, partial(self._board.is_fed_by_another, self.source)
        unknown = {s: why for s, why in learner.unknown.items() if not others(s)}
        unknown |= {
            s: why for s, why in listings.refused.items() if listings.listed[s][0] is self.source
        }
        for pair in learner.no_rates.intersection(self._board.lacking_rates) - listings.at_par:
            if not others("".join(pair)):
                unknown["".join(pair)] = f"it lists no rate from {pair[0]} to {pair[1]}"
        return dict(sorted(unknown.items())[:_MOST_UNKNOWN])

    def _notes(self) -> list[str]:
        if (learner := self._learner) is None:
            return []
        at_par = sorted(self._board.listings.at_par & learner.no_rates)
        notes = [
            f"{coin} is taken at par with {money}, as it lists no rate" for coin, money in at_par
        ]
        self._tell(notes)
        for symbol, why in list(learner.failures.items())[:1]:
            others = f" and {len(learner.failures) - 1:,} more" * (len(learner.failures) > 1)
            notes.append(f"the terms or the history of {symbol}{others} are not up to date: {why}")
        return notes

    def _tell(self, lines: Iterable[str]) -> None:
        for line in lines:
            if line not in self._told and len(self._told) < 10 * _MOST_UNKNOWN:
                self._told.add(line)
                _log.warning("source %s: %s", self.source.name, line)
