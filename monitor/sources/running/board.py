"""All the sources, as each worker sees them. The worker with the lead shard runs them."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import msgspec

from agents.beat import next_beat
from agents.faults import tolerated
from agents.messages.source_status import SourceStatus
from agents.shard.replica import History
from agents.storage.connection import Connection
from agents.storage.layout import LEAD
from agents.supervisor import cancel
from agents.worker.assembly import Worker
from monitor.config import Config
from monitor.sources.running.configured import Configured
from monitor.sources.running.known import Known
from monitor.sources.running.listings import Held, Listings, configured_holdings, holdings_of
from monitor.sources.running.outages import outages_of
from monitor.sources.running.runner import Runner
from monitor.sources.running.store import REPORT_SECONDS, Report, SourceStore, read_reports
from riskcore.engine.engine import RiskEngine
from riskcore.feed.ticks import Ticks
from riskcore.times import NEVER, SECOND

_ROUND_SECONDS = 0.5
_KNOWN = msgspec.msgpack.Decoder(Known)


class SourceBoard:
    def __init__(self, config: Config, sources: Sequence[Configured]) -> None:
        self.sources = sources
        self.listings = Listings(config, sources, {})
        self.held: Held = configured_holdings(config)
        self.priced_on: dict[str, int] = {}
        self._versions: dict[str, bytes | None] = {each.name: None for each in sources}
        self._runners: dict[str, Runner] = {}
        self._feeds: dict[str, set[str]] = {}
        self._unreported_since: dict[str, int] = {}
        self._positions: dict[str, dict[str, float]] = {}
        self._seen: object = None
        self._changed, self._changing = asyncio.Event(), asyncio.Lock()
        self._worker: Worker

    async def load(self, connection: Connection) -> Config:
        """The configuration, as the stored listings complete it."""
        stored = dict(self.listings.stored)
        for each in filter(lambda each: each.describes, self.sources):
            version, listings = await SourceStore(connection, each.name).listings()
            if version:  # or else Redis has lost them, and the lead will store them again
                stored[each.name] = {s.decode(): _KNOWN.decode(d) for s, d in listings.items()}
                self._versions[each.name] = version
        self.listings = await asyncio.to_thread(Listings, self.listings.file, self.sources, stored)
        return self.listings.config

    def with_own(self, files: History) -> History:
        def read(first_start: bool) -> Sequence[Ticks]:
            return sorted(
                [*files.read(first_start), *self.listings.history()], key=lambda t: -t.span
            )

        def stamp() -> str:
            versions = b"".join(each or b"" for each in self._versions.values())
            return files.stamp() + versions.decode() + "".join(each.digest for each in self.sources)

        return History(read, stamp) if self.sources else files

    def attach(self, worker: Worker) -> None:
        """Before it starts, so that no check passes on positions that lack a source's fills."""
        self._worker = worker
        worker.shards.on_losing_lead = self._changed.set
        self._show([self._unreported(each) for each in self.sources])

    async def reconfigure(self, file: Config) -> None:
        async with self._changing:
            self.listings = await asyncio.to_thread(
                Listings, file, self.sources, self.listings.stored
            )
            await self._worker.reconfigure(self.listings.config)

    async def adopt(self) -> None:
        async with self._changing:
            if await self.load(self._worker.connection) != self._worker.settings:
                await self._worker.reconfigure(self.listings.config)
            await self._worker.shards.take_history()
        self._changed.set()

    def positions(self, book: str) -> dict[str, float]:
        return self._positions.get(book, {})

    def is_fed_by_another(self, source: Configured, symbol: str) -> bool:
        listed = self.listings.listed.get(symbol)
        others = (feeds for name, feeds in self._feeds.items() if name != source.name)
        return bool(listed and listed[0] is not source) or any(symbol in feeds for feeds in others)

    async def run(self) -> None:
        shards, tasks, lead = self._worker.shards, list[asyncio.Task[None]](), None
        try:
            while True:
                self._changed.clear()
                if shards.held.get(LEAD) is not lead:
                    await cancel(*tasks)
                    self._runners, tasks, lead = {}, [], None
                if shards.publisher.is_current(LEAD):
                    await self._note_holdings()
                    if lead is None:
                        self.priced_on = await shards.thread.run(_priced_on, shards.replica.engine)
                        lead, tasks = shards.held.get(LEAD), self._start()
                with tolerated():
                    await (self._report() if self._runners else self._listen())
                starting = LEAD in shards.held and lead is None
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(next_beat(0.02 if starting else _ROUND_SECONDS)):
                        await self._changed.wait()
        finally:
            await cancel(*tasks)

    def _start(self) -> list[asyncio.Task[None]]:
        supervisor = self._worker.supervisor
        self._runners = {
            e.name: Runner(e, self._worker, self, self._changed.set) for e in self.sources
        }

        async def run(runner: Runner) -> None:
            with supervisor.task("source"):
                await runner.run()

        return [supervisor.start(run(each)) for each in self._runners.values()]

    async def _report(self) -> None:
        reports = [each.report() for each in self._runners.values()]
        self._feeds = {name: runner.feeds for name, runner in self._runners.items()}
        self._unreported_since = {}
        self._show(reports)
        for runner, report in zip(self._runners.values(), reports, strict=True):
            await runner.publish(report)
        names = [name for name, version in self._versions.items() if version]
        for name, (_, kept) in zip(
            names, await read_reports(self._worker.connection, names), strict=True
        ):
            if not kept and (follower := self._runners[name].follower):
                await follower.store_again()

    async def _listen(self) -> None:
        connection, reports = self._worker.connection, list[Report]()
        read = await read_reports(connection, list(self._versions))
        for source, (report, _) in zip(self.sources, read, strict=True):
            if report is None or LEAD in self._worker.shards.held:  # which a former run left
                report = self._unreported(source)
            else:
                self._unreported_since.pop(source.name, None)
            if report.prices_lost_at:
                feeds = await SourceStore(connection, source.name).read("feeds")
                self._feeds[source.name] = set(feeds or ())
            reports.append(report)
        self._show(reports)
        if any(
            kept not in (None, own)
            for (_, kept), own in zip(read, self._versions.values(), strict=True)
        ):
            await self.adopt()

    def _unreported(self, source: Configured) -> Report:
        since = self._unreported_since.setdefault(source.name, time.time_ns())
        lost_at = since + REPORT_SECONDS * SECOND
        status = SourceStatus(name=source.name, kind=source.settings.kind, state="connecting")
        if overdue := time.time_ns() > lost_at and LEAD not in self._worker.shards.held:
            status.state, status.problem = "down", "no worker is running it"
        problem = f"fills may be missing: {status.problem or 'it is connecting'}"
        return Report(
            status,
            lost_at if overdue else None,
            problem if "fills" in source.source.gives else None,
        )

    def _show(self, reports: Sequence[Report]) -> None:
        self._worker.health.sources = [each.status for each in reports]
        self._worker.shards.note_outages(outages_of(self.listings, reports, self._feeds))

    async def _note_holdings(self) -> None:
        if not any(each.describes or each.settings.book for each in self.sources):
            return
        shards = self._worker.shards
        engine = shards.replica.engine
        if (key := (engine, engine.holdings.ledger.version, self.listings)) != self._seen:
            self._seen = key
            held, self._positions = await shards.thread.run(partial(self._holdings, engine))
            self.held = self.held if held == self.held else held

    def _holdings(self, engine: RiskEngine) -> tuple[Held, dict[str, dict[str, float]]]:
        """On the engine's thread. A position that was closed today is still part of its P&L."""
        accounts, books = engine.holdings.ledger.accounts, engine.settings.books
        held = holdings_of(
            ([*accounts[name].positions, *accounts[name].trades], book.currency)
            for name, book in books.items()
        )
        followed = (each.settings.book or "" for each in self.sources)
        return held, {name: dict(accounts[name].positions) for name in followed if name in books}


def _priced_on(engine: RiskEngine) -> dict[str, int]:
    view = engine.view()
    days = zip(view.symbols, view.marks["close_day"].tolist(), strict=True)
    return {symbol: day for symbol, day in days if day > NEVER}
