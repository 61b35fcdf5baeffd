"""One process's part of the monitor: its shards, its tasks, and how it starts and stops."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Coroutine, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from functools import partial
from typing import Any

from agents.answers import answer
from agents.checkpoint import decode_checkpoint
from agents.clock import QuietClock
from agents.connection import Connection, Dependency
from agents.engine_thread import EngineThread
from agents.errors import FencedError, UnavailableError
from agents.layout import Layout, shard_of
from agents.memory import release_free_memory
from agents.messages.control import Advance
from agents.metrics import Metrics, MetricsView
from agents.parcels import START, Batch, Delivery, Parcel, Position
from agents.publisher import Publisher
from agents.reduction import Reducer
from agents.refits import RefitPool
from agents.requests import Request, Settle
from agents.shard import History, Shard
from agents.store import ShardStore
from agents.switchboard import Switchboard
from agents.transport import Transport
from riskcore.engine.settings import EngineSettings
from riskcore.errors import UnanswerableError
from riskcore.times import SECOND

_log = logging.getLogger(__name__)
_CLOCK_SECONDS = 0.1
_SMALL_BATCH = 64 * 1024  # bytes; handing less to a thread costs more than it saves


class Worker:
    def __init__(
        self,
        settings: EngineSettings,
        connection: Connection,
        transport: Transport,
        history: History,
    ) -> None:
        self.settings = settings
        self.connection = connection
        self.transport = transport
        self.metrics = Metrics(self._metrics_view)
        self.publishers: dict[int, Publisher] = {}
        self.failure: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()
        self.configuration_current = True  # the file is what is in force
        self.replaying = False  # a replay's pauses are not silence
        self._history = history
        self._reducer = Reducer(settings)
        self._thread = EngineThread()
        self._refits = RefitPool(self.metrics.refit_seconds)
        self._tasks: set[asyncio.Task[None]] = set()
        self._publishing: dict[int, asyncio.Task[None]] = {}
        self._switchboard = Switchboard(connection, self._answer)
        self._started = False

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Start, which is to recover, and on the way out checkpoint unless something failed."""
        try:
            await self.transport.start(self)
            self.supervise(self._keep_clock())
            if self.transport.shared:
                self.supervise(self._switchboard.run())
            self._started = True
            yield
        finally:
            self._started = False
            await _cancel(*self._tasks - set(self._publishing.values()))
            for shard in self.shards:
                await self.relinquish(shard, sign_off=True)
            await self.transport.stop()  # only now may another worker take the shards
            self._thread.close()
            self._refits.close()

    @property
    def shards(self) -> set[int]:
        return set(self.publishers)

    def shard_of(self, book: str) -> int:
        return shard_of(self.settings, book, self.transport.shards)

    @property
    def dependencies(self) -> dict[str, Dependency]:
        return {"redis": self.connection.health, **self.transport.dependencies}

    def health(self) -> list[str]:
        """The problems that call for a restart."""
        problems = [f"an agent failed: {self.failure.result()!r}"] if self.failure.done() else []
        return problems + [
            f"the engine of shard {shard} has stopped answering"
            for shard, publisher in self.publishers.items()
            if publisher.stalled
        ]

    def readiness(self) -> list[str]:
        """The reasons not to use this worker's figures."""
        problems = self.health() + [d.problem for d in self.dependencies.values() if d.problem]
        if not self._started:
            problems.append("starting or stopping")
        elif not self.transport.settled:
            problems.append("waiting for the workers to share out the books")
        if self.transport.backlogged or any(p.report is None for p in self.publishers.values()):
            problems.append("catching up with the input log")
        return problems

    async def ask(self, request: Request) -> bytes:
        """The owner's answer, as JSON. May raise UnavailableError or UnanswerableError."""
        if request.book not in self.settings.books:
            raise UnanswerableError("unknown_book", f"there is no book named {request.book[:80]!r}")
        shard = self.shard_of(request.book)
        if shard in self.publishers or not self.transport.shared:
            return await self._answer(request)
        return await self._switchboard.call(shard, request)

    async def reconfigure(self, settings: EngineSettings) -> None:
        """Take new books, limits and instruments. Bars and the feed's settings must be the same."""
        self.settings, self._reducer = settings, Reducer(settings)
        for publisher in list(self.publishers.values()):
            with self._unless_fenced(publisher):
                await publisher.reconfigure(settings)

    async def acquire(self, layout: Layout, log_end: Position) -> Position:
        store = ShardStore(self.connection, layout.shard, self._switchboard.worker_id)
        # State that cannot be read is refused before its owner is displaced. The owner may
        # checkpoint once more until then, so it is read again afterwards.
        if data := await store.load_checkpoint():
            layout.require(decode_checkpoint(data, store.checkpoint_key))
        await store.claim()
        data = await store.load_checkpoint()
        stored = None if data is None else decode_checkpoint(data, store.checkpoint_key)
        settings, notes = self.settings, await store.load_notes()
        shard = await self._thread.run(
            Shard, settings, layout, stored, notes, self._history, self._refits.run
        )
        del data, stored
        await self._thread.run(release_free_memory)
        release = partial(self.transport.release, layout.shard)
        latency = self.metrics.publish_latency_seconds
        publisher = Publisher(shard, store, self._thread, log_end, release, latency)
        with self._unless_fenced(publisher):
            await publisher.commit_settings()
            while settings is not self.settings:  # they were reloaded meanwhile
                await publisher.reconfigure(settings := self.settings)
            self.publishers[layout.shard] = publisher
            self._publishing[layout.shard] = self.supervise(self._publish(publisher))
        return shard.position

    async def relinquish(self, shard: int, sign_off: bool = False) -> None:
        if (publisher := self.publishers.pop(shard, None)) is None:
            return
        await _cancel(self._publishing.pop(shard))
        try:
            # After a failure the engine may be halfway through a frame; the log has the truth.
            if not self.failure.done():
                await publisher.save()
                if sign_off:
                    await publisher.sign_off()
        except FencedError:
            pass  # its new owner was quicker, and recovers from the previous checkpoint
        except UnavailableError as error:
            _log.warning("shard %d will recover from its previous checkpoint: %s", shard, error)

    def position(self, shard: int) -> Position:
        return self.publishers[shard].shard.position if shard in self.publishers else START

    async def reduce(self, batch: Batch) -> Parcel:
        if sum(map(len, batch.messages)) < _SMALL_BATCH:
            return self._reducer.reduce(batch)
        return await asyncio.to_thread(self._reducer.reduce, batch)

    async def deliver(self, delivery: Delivery) -> None:
        if publisher := self.publishers.get(delivery.shard):
            arrival = delivery.parcels[-1].arrival if delivery.parcels else None
            # Lateness alone may be only the log's clock.
            late = arrival is not None and time.time_ns() - arrival > SECOND
            behind = self.replaying or (late and self.transport.lag > 0)
            with self._unless_fenced(publisher):
                await publisher.apply(delivery, behind)

    def supervise(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._task_ended)
        return task

    def fail(self, error: BaseException) -> None:
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        if not self.failure.done():
            self.failure.set_result(error)

    async def _answer(self, request: Request) -> bytes:
        known = request.book in self.settings.books
        publisher = self.publishers.get(self.shard_of(request.book)) if known else None
        if problems := self.health() + [d.problem for d in self.dependencies.values() if d.problem]:
            raise UnavailableError(problems[0])
        behind = self.transport.backlogged or not self.transport.settled
        if not (publisher and publisher.report) or (behind and not isinstance(request, Settle)):
            raise UnanswerableError("catching_up", f"the worker of {request.book} is catching up")
        return await answer(request, publisher, self._thread)

    async def _publish(self, publisher: Publisher) -> None:
        with self._unless_fenced(publisher):
            await publisher.run()

    @contextmanager
    def _unless_fenced(self, publisher: Publisher) -> Iterator[None]:
        """Drop a shard that another worker has claimed. Without a broker that is a failure."""
        shard = publisher.shard.layout.shard
        try:
            yield
        except* FencedError:
            if not self.transport.shared:
                raise
            if self.publishers.get(shard) is publisher:
                _log.info("shard %d has moved to another worker", shard)
                del self.publishers[shard]
                self._publishing.pop(shard).cancel()

    def _task_ended(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self.fail(error)

    async def _keep_clock(self) -> None:
        clock, listening_since = QuietClock(self.settings.feed), time.time_ns()
        while True:
            await asyncio.sleep(_CLOCK_SECONDS)
            lead, now = self.publishers.get(0), time.time_ns()
            if lead is None or self.readiness() or self.replaying:
                listening_since = now
                continue
            listening_since = max(
                listening_since, *(d.up_since for d in self.dependencies.values())
            )
            due = await self._thread.run(clock.due, lead.shard.engine, now, listening_since)
            with suppress(UnavailableError):
                for source, watermark in due.items():
                    await self.transport.signal(source, Advance(watermark))

    def _metrics_view(self) -> MetricsView:
        publishers = dict(self.publishers)
        reports = {shard: report for shard, p in publishers.items() if (report := p.report)}
        lead = reports.get(0)
        arrival = lead.last_arrival if lead else None
        return MetricsView(
            books=[book for report in reports.values() for book in report.books],
            instruments=publishers[0].instruments if lead else (),
            tally=lead.tally if lead else None,
            feed_age_seconds=max(time.time_ns() - arrival, 0) / SECOND if arrival else None,
            consumer_lag=self.transport.lag,
            lost_messages=self.transport.lost,
            checkpoint_age_seconds=max(
                (p.checkpoint_age for p in publishers.values()), default=None
            ),
            dependencies={name: not each.problem for name, each in self.dependencies.items()},
            configuration_current=self.configuration_current,
            configured=dict.fromkeys(self.settings.books, self.settings.methods[0]),
            ready=not self.readiness(),
        )


async def _cancel(*tasks: asyncio.Task[None]) -> None:
    pending = set(tasks)
    while pending:  # a library may swallow a cancellation that meets one of its own timeouts
        for task in pending:
            task.cancel()
        _, pending = await asyncio.wait(pending, timeout=0.1)
