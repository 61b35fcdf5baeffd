"""One source, on the worker that runs it: its channels, and its report."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from functools import partial

import msgspec
import numpy as np

from agents.faults import until_available
from agents.messages.source_status import SourceState, SourceStatus
from agents.worker.assembly import Worker
from monitor.sources.base.source import Gives
from monitor.sources.running.channel import Channel
from monitor.sources.running.configured import Configured
from monitor.sources.running.differences import Differences
from monitor.sources.running.following import Board, Follower
from monitor.sources.running.listings import Listings
from monitor.sources.running.playing import play
from monitor.sources.running.store import Report, SourceStore
from monitor.sources.running.translation import Translator
from monitor.sources.running.writing import Writer
from riskcore.markets.calendar import Calendar
from riskcore.markets.sessions import load_calendar
from riskcore.times import SECOND, parse_duration

_log = logging.getLogger(__name__)
_GRAVEST_FIRST: tuple[SourceState, ...] = ("down", "connecting", "up", "ended")


class Runner:
    def __init__(
        self, source: Configured, worker: Worker, board: Board, changed: Callable[[], None]
    ) -> None:
        self.source, self._worker, self._board, self._changed = source, worker, board, changed
        self._store = SourceStore(worker.connection, source.name)
        self.follower = Follower(source, board, self._store) if source.describes else None
        self._differences = Differences()
        self._channels = {gives: self._channel(gives) for gives in source.source.gives}
        self._played, self._ended = 0, False
        self._stored_feeds: set[str] = set()
        self._translator: tuple[Listings, Translator] | None = None
        self._markets: tuple[object, list[tuple[Calendar, int]]] = None, []
        self._told: set[str] = set()

    async def run(self) -> None:
        source, store = self.source.source, self._store
        source.since = await until_available(partial(store.open, self.source.settings.since_time))
        self._stored_feeds = set(await until_available(partial(store.read, "feeds")) or ())
        try:
            async with asyncio.TaskGroup() as tasks:
                if self.follower:
                    tasks.create_task(self.follower.run())
                for channel in () if source.recording else self._channels.values():
                    tasks.create_task(channel.run())
                if source.recording:
                    await play(source, self._worker, self._current().columns, self._advance)
                    self._ended = True
        finally:
            await source.close()

    @property
    def feeds(self) -> set[str]:
        """The symbols whose prices come from it."""
        priced = (channel.writer.symbols for channel in self._channels.values())
        return self._stored_feeds.union(self.follower.followed if self.follower else (), *priced)

    async def publish(self, report: Report) -> None:
        if (feeds := self.feeds) != self._stored_feeds:
            await self._store.write("feeds", msgspec.json.encode(sorted(feeds)))
            self._stored_feeds = feeds
        await self._store.report(report)

    def report(self) -> Report:
        channels, follower = self._channels.values(), self.follower
        ticks, fills = self._channels.get("ticks"), self._channels.get("fills")
        worst = min(channels, key=lambda each: _GRAVEST_FIRST.index(each.state))
        status = SourceStatus(
            name=self.source.name,
            kind=self.source.settings.kind,
            state=worst.state,
            problem=worst.problem,
            ticks=self._played + (ticks.writer.written if ticks else 0),
            fills=fills.writer.written if fills else 0,
            rejected=sum(each.writer.rejected for each in channels),
            reconnections=sum(each.reconnections for each in channels),
            last_rejection=next(filter(None, (e.writer.last_rejection for e in channels)), None),
            unknown=follower.unknown if follower else {},
            differences=self._differences.lasting,
            notes=follower.notes if follower else [],
        )
        if self.source.source.recording:
            status.state = "ended" if self._ended else "up"
        problem = self._differences.problem
        if fills and fills.state != "up":
            problem = f"fills may be missing: {fills.problem or 'it is connecting'}"
        told, self._told = self._told, set(_remarks(status))
        for line in sorted(self._told - told):
            _log.warning("source %s: %s", status.name, line)
        return Report(status, ticks.down_at if ticks else None, problem)

    # These three are the channels' plan.
    async def before_connecting(self, gives: Gives) -> None:
        if self.follower is None:
            self.source.source.symbols = list(self.source.settings.symbols)
            return
        down_at = self._channels[gives].down_at if gives == "ticks" else None
        await self.follower.before_connecting(
            gives, (time.time_ns() - down_at) / SECOND if down_at else 0
        )

    def is_outdated(self, gives: Gives) -> bool:
        return gives == "ticks" and self.follower is not None and self.follower.is_outdated

    def patience(self, gives: Gives) -> int | None:
        own = self.source.settings.silent_after
        if gives == "fills":
            return parse_duration(own or "60s")
        now = time.time_ns()
        # A delayed market that has only just opened has had no time to tick.
        times = ((calendar, np.array([now, now - delay])) for calendar, delay in self._calendars())
        trading = any(calendar.locate(both)[0].all() for calendar, both in times)
        return parse_duration(own or self._worker.settings.feed.stale_after) if trading else None

    def _calendars(self) -> list[tuple[Calendar, int]]:
        listings, follower = self._board.listings, self.follower
        known = follower.followed if follower else self._stored_feeds
        if self._markets[0] != (key := (listings, len(known))):
            symbols = {*known, *(() if follower else self.source.settings.symbols.values())}
            # Until a mapped source has priced anything, it keeps the monitor's hours.
            unknown = (
                []
                if follower
                else [(load_calendar(listings.config.calendar), listings.delay(self.source))]
            )
            self._markets = key, list(listings.markets(self.source, symbols)) or unknown
        return self._markets[1]

    def _channel(self, gives: Gives) -> Channel:
        writer = Writer(self.source, gives, self._worker, self._store, self._current)
        writer.on_holdings = self._compare
        writer.before_logging = self.follower.before_logging if self.follower else None
        return Channel(self.source, gives, writer, self, self._changed)

    def _current(self) -> Translator:
        listings = self._board.listings
        if self._translator is None or self._translator[0] is not listings:
            self._translator = listings, listings.translator(self.source)
        return self._translator[1]

    def _advance(self, count: int) -> None:
        self._played += count

    def _compare(self, holdings: dict[str, float]) -> None:
        """What the book holds elsewhere, and so the source does not list, is left out."""
        if book := self.source.settings.book:
            names, listed = self._current().names, self._board.listings.of(self.source)
            venue = {names.get(symbol, symbol): quantity for symbol, quantity in holdings.items()}
            held = self._board.positions(book).items()
            self._differences.compare({s: n for s, n in held if s in listed or s in venue}, venue)
            if self.follower:
                self.follower.note_held()
            self._changed()


def _remarks(status: SourceStatus) -> Iterator[str]:
    yield from (f"{symbol} is not followed: {why}" for symbol, why in status.unknown.items())
    yield from (each.in_words for each in status.differences)
    yield from status.notes
