"""A worker's one replica, and the shards that it runs on it: taking each on, and letting it go."""

import asyncio
import logging
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from prometheus_client import Histogram

from agents.errors import FencedError, UnavailableError
from agents.faults import until_available
from agents.log.transport import Transport
from agents.memory import release_free_memory
from agents.messages.batches import START, LogInput, Offset
from agents.shard.agreement import Agreement
from agents.shard.engine_thread import EngineThread
from agents.shard.migration import joined_shards
from agents.shard.publisher import LARGE_ROUND, Publisher
from agents.shard.refits import RefitPool
from agents.shard.replica import History, Replica, Tools
from agents.shard.saver import MOST_UNSAVED_EVENTS, Saver
from agents.shard.settings_audit import SettingsAudit
from agents.shard.shard import Shard
from agents.shard.trading import Trading
from agents.storage.changes import ChangeLog
from agents.storage.checkpoints.loading import load_checkpoint, load_manifest
from agents.storage.checkpoints.manifest import Checkpoint
from agents.storage.connection import Connection
from agents.storage.layout import LEAD, Layout
from agents.storage.store import ShardStore
from agents.supervisor import Supervisor, cancel
from riskcore.books.changes import Fill
from riskcore.books.trading import UNRESTRICTED, Restrictions
from riskcore.live.outages import NO_OUTAGES, Outages
from riskcore.settings import EngineSettings

_log = logging.getLogger(__name__)


class Timings(Protocol):
    refit_seconds: Histogram
    publish_latency_seconds: Histogram


class OwnedShards:
    def __init__(
        self,
        settings: EngineSettings,
        connection: Connection,
        transport: Transport,
        history: History,
        supervisor: Supervisor,
        timings: Timings,
    ) -> None:
        self.settings = settings
        self.worker_id = uuid.uuid4().hex  # by which Redis knows their owner
        self.held: dict[int, Shard] = {}
        self.thread = EngineThread()
        self.loaded: Replica | None = None
        self.recovered_at = START  # the log's end when the replica was loaded
        self.saver: Saver | None = None
        self.outages: Outages = NO_OUTAGES
        self.restrictions: Restrictions = UNRESTRICTED  # replaced whole, and never changed
        self.on_losing_lead: Callable[[], None] = lambda: None
        self.next_input = asyncio.Event()  # set, and replaced, by each input
        self.publisher = Publisher(
            self, timings.publish_latency_seconds, lambda: self.input_problem
        )
        self.changes = ChangeLog(connection)
        self.trading = Trading(connection, self.changes, self._note_restrictions)
        self._settings_audit = SettingsAudit(connection, self.changes)
        self._latching = asyncio.Lock()
        self._agreement = Agreement(connection)
        self._connection = connection
        self._transport = transport
        self._supervisor = supervisor
        self._refits = RefitPool(timings.refit_seconds)
        self._tools = Tools(
            history,
            self._refits.run,
            self.thread.give_way,
            lambda: self.outages,
            lambda: self.restrictions,
        )
        self._saving: asyncio.Task[None] | None = None
        self._changing = asyncio.Lock()  # the replica, its settings or its shards

    @property
    def replica(self) -> Replica:
        assert self.loaded is not None
        return self.loaded

    @property
    def numbers(self) -> set[int]:
        return set(self.held)

    @property
    def position(self) -> Offset:
        return self.loaded.position if self.loaded else START

    @property
    def gathering(self) -> float:
        return LARGE_ROUND if self.publisher.valuer.is_large else 0.0

    async def reach(self, position: Offset) -> None:
        while self.position < position:
            await self.next_input.wait()

    async def load(self, layout: Layout, log_end: Offset) -> None:
        async with self._changing:
            await self._load(layout, log_end)

    async def acquire(self, layout: Layout, number: int, log_end: Offset) -> None:
        async with self._changing:
            store = ShardStore(self._connection, number, self.worker_id)
            # State that cannot be read is refused before its owner is displaced. The owner may
            # checkpoint once more until then, so it is read again afterwards.
            if stored := await load_manifest(self._connection):
                layout.require(stored)
            await store.claim()
            stored = await load_manifest(self._connection)
            if self.loaded is None or (stored and number == LEAD and await self._unfit(stored)):
                await self._load(layout, log_end)
            shard = Shard(number, store, await store.load_state_entries(), log_end)
            others = (other for other in range(layout.shards) if other != number)
            for entries in [await store.load_state_entries(other) for other in others]:
                shard.limits.inherit_states(entries)
            await self.thread.run(self._attach, shard, stored.position if stored else START)
            self.publisher.changed.set()
            if number == LEAD:
                self.saver = Saver(
                    self.replica, shard, self.thread, stored, self._transport.release
                )
                self._saving = self._supervisor.start(self._keep_saving(shard, self.saver))
                await self._commit_settings("found at a start")

    async def apply(self, log_input: LogInput, behind: bool) -> None:
        """Waits while too many events are unwritten, which pushes back on the log."""
        if log_input.after in (None, self.position):  # or else the replica was loaded anew
            await self.thread.run(self.replica.apply, log_input)
        self.publisher.behind = behind
        self.publisher.changed.set()
        self.next_input.set()
        self.next_input = asyncio.Event()
        if (lead := self.held.get(LEAD)) and len(lead.outbox) > MOST_UNSAVED_EVENTS:
            with self.unless_fenced(lead):
                await until_available(lead.announce)

    async def reconfigure(self, settings: EngineSettings) -> None:
        async with self._changing:
            self.settings = settings
            if self.loaded:
                await self.thread.run(self._reconfigure, settings)
                self.publisher.changed.set()
                await self._commit_settings("reloaded")

    async def take_history(self) -> None:
        """Return once the replica has begun to read the history again, ahead of any later input."""
        if self.loaded:
            await self.thread.run(setattr, self.loaded, "history_unread", True)
            self.publisher.changed.set()
        while self.loaded and self.loaded.history_unread:  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    def note_outages(self, outages: Outages) -> None:
        if outages != self.outages:
            self.outages = outages
            self.publisher.changed.set()

    async def learn_restrictions(self) -> None:
        """Before a check. A lone worker's memory has every state that was acknowledged."""
        await self.latch()
        if self._transport.shared:
            await self.trading.refresh()

    async def latch(self) -> None:
        """Act on the violations that its shards have seen."""
        for shard in [each for each in self.held.values() if each.limits.sightings]:
            async with self._latching:
                with self.unless_fenced(shard):
                    sightings = list(shard.limits.sightings)
                    await shard.announce()  # first, so that a former owner goes no further
                    await self.trading.latch(sightings)
                    for _ in sightings:
                        shard.limits.sightings.popleft()

    async def has_strayed(self) -> bool:
        if self._connection.health.problem:
            return False
        replica, agreement = self.replica, self._agreement
        if LEAD in self.held:
            await agreement.testify(await self.thread.run(replica.testimony))
            return False
        if (lead := await agreement.leads_testimony(replica.position)) is None:
            return False
        differs = await self.thread.run(replica.contradicts, lead.position, lead.holdings)
        return await agreement.judge(lead, await self.thread.run(replica.testimony), differs)

    @property
    def input_problem(self) -> str | None:
        """A lasting fault that keeps ticks or fills from the figures."""
        return self._supervisor.faults.input_problem or self._agreement.problem

    async def save_soon(self) -> None:
        """If this worker leads. What no replay could repeat then holds in any recovery too."""
        if (lead := self.held.get(LEAD)) and self.saver:
            with self.unless_fenced(lead):
                await until_available(self.saver.save)

    async def relinquish(self, *numbers: int, sign_off: bool = False) -> None:
        async with self._changing:
            shards, saver = [self.held[n] for n in numbers if n in self.held], self.saver
            if LEAD in numbers and self._saving:
                await cancel(self._saving)
            try:
                # After a failure the engine may be halfway through a frame; the log has the truth.
                if shards and not self._supervisor.failure.done():
                    for shard in shards:
                        with suppress(FencedError):  # its new owner was quicker
                            await (
                                saver.save() if saver and shard.number == LEAD else shard.announce()
                            )
                    if sign_off:
                        with suppress(FencedError):
                            await self.publisher.sign_off(shards)
            except UnavailableError as error:
                _log.warning("the next start will recover from the previous checkpoint: %s", error)
            finally:
                for shard in shards:
                    self._drop(shard)

    def close(self) -> None:
        self.thread.close()
        self._refits.close()

    @contextmanager
    def unless_fenced(self, shard: Shard) -> Iterator[None]:
        """Drop a shard that another worker has claimed. Without a broker that is a failure."""
        try:
            yield
        except FencedError:
            if not self._transport.shared:
                raise
            if self.held.get(shard.number) is shard:
                _log.info("shard %d has moved to another worker", shard.number)
                self._drop(shard)

    def _note_restrictions(self, restrictions: Restrictions) -> None:
        if restrictions != self.restrictions:
            self.restrictions = restrictions
            self.publisher.changed.set()

    def _drop(self, shard: Shard) -> None:
        if self.held.get(shard.number) is shard:
            del self.held[shard.number]
            if shard.number == LEAD:
                self.saver = None
                self.replica.follow()
                self.on_losing_lead()
                if self._saving:
                    self._saving.cancel()

    async def _unfit(self, stored: Checkpoint) -> bool:
        """To lead from: it lacks events since the checkpoint, or has other positions."""
        replica = self.replica
        if self._agreement.problem or replica.spare_from > stored.position:
            return True
        return await self.thread.run(replica.contradicts, stored.position, stored.holdings)

    async def _load(self, layout: Layout, log_end: Offset) -> None:
        for shard in list(self.held.values()):  # they are taken on again, on the new replica
            self._drop(shard)
        self.publisher.await_engine()
        replica = None
        while replica is None:
            if stored := await load_checkpoint(self._connection):
                layout.require(stored.checkpoint)
            if stored and layout.shards > 1 and not stored.checkpoint.of_all_books:
                sources = self._connection, self._transport
                replica = await joined_shards(
                    self.settings, layout, stored, sources, self.thread, self._tools
                )
            else:
                replica = await self.thread.run(Replica, self.settings, layout, stored, self._tools)
        del stored
        replica.on_fill = self._note_fill
        self._agreement = Agreement(self._connection)
        first, self.loaded, self.recovered_at = self.loaded is None, replica, log_end
        await self.thread.run(release_free_memory)
        if first:
            self._supervisor.keep("publishing", self.publisher.run)

    async def _commit_settings(self, reason: str) -> None:
        if lead := self.held.get(LEAD):
            live = await self.thread.run(self._live_books)
            await until_available(lambda: self._settings_audit.record(self.settings, live, reason))
            with self.unless_fenced(lead):
                dropped = [
                    name for name in self.replica.dropped_books if name not in self.settings.books
                ]
                self.replica.dropped_books = []
                await until_available(lambda: self.publisher.withdraw(lead, dropped))
            if self.replica.outran_log:
                await self.save_soon()

    async def _keep_saving(self, lead: Shard, saver: Saver) -> None:
        with self.unless_fenced(lead):
            await self._supervisor.unending("checkpoint", saver.run)

    # These run on the engine's thread.
    def _live_books(self) -> set[str]:
        accounts = self.replica.engine.holdings.ledger.accounts
        return {name for name, account in accounts.items() if account.live}

    def _attach(self, shard: Shard, saved: Offset) -> None:
        replica = self.replica
        shard.limits.catch_up(replica.reservations, replica.fills)
        self._keep_own_limits(shard)
        replica.engine.limit_states |= shard.limits.limit_states
        if shard.number == LEAD:
            replica.lead(shard.outbox, saved)
        self.held[shard.number] = shard

    def _reconfigure(self, settings: EngineSettings) -> None:
        self.replica.reconfigure(settings)
        for shard in list(self.held.values()):
            self._keep_own_limits(shard)

    def _keep_own_limits(self, shard: Shard) -> None:
        replica, states = self.replica, self.replica.engine.limit_states
        limits = {name: book.limits for name, book in replica.engine.settings.books.items()}

        def is_own(book: str) -> bool:
            return replica.layout.valuer_of(book) == shard.number

        shard.limits.keep_only(limits, is_own)
        for key in [
            key for key in states if is_own(key[0]) and key not in shard.limits.limit_states
        ]:
            del states[key]

    def _note_fill(self, fill: Fill, arrival: int) -> None:
        for shard in list(self.held.values()):
            shard.limits.note_fill(fill, arrival)
