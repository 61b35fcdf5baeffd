"""The shards that one worker runs: taking each on, giving it input, and letting it go."""

import asyncio
import logging
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Protocol

from prometheus_client import Histogram

from agents.errors import FencedError, UnavailableError
from agents.log.transport import Transport
from agents.memory import release_free_memory
from agents.messages.batches import START, Offset, ShardInput
from agents.shard.engine_thread import EngineThread
from agents.shard.refits import RefitPool
from agents.shard.runner import ShardRunner
from agents.shard.state import History, Shard
from agents.storage.checkpoint import decode_checkpoint
from agents.storage.connection import Connection
from agents.storage.layout import Layout, shard_of
from agents.storage.store import ShardStore
from agents.supervisor import Supervisor, cancel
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
        self.runners: dict[int, ShardRunner] = {}
        self.tasks: dict[int, asyncio.Task[None]] = {}  # each runner's
        self.thread = EngineThread()
        self._connection = connection
        self._transport = transport
        self._history = history
        self._supervisor = supervisor
        self._latency = timings.publish_latency_seconds
        self._refits = RefitPool(timings.refit_seconds)

    @property
    def numbers(self) -> set[int]:
        return set(self.runners)

    def shard_of(self, book: str) -> int:
        return shard_of(self.settings, book, self._transport.shards)

    def position(self, shard: int) -> Offset:
        return self.runners[shard].shard.position if shard in self.runners else START

    async def acquire(self, layout: Layout, log_end: Offset) -> Offset:
        store = ShardStore(self._connection, layout.shard, self.worker_id)
        # State that cannot be read is refused before its owner is displaced. The owner may
        # checkpoint once more until then, so it is read again afterwards.
        if data := await store.load_checkpoint():
            layout.require(decode_checkpoint(data, store.checkpoint_key))
        await store.claim()
        data = await store.load_checkpoint()
        stored = None if data is None else decode_checkpoint(data, store.checkpoint_key)
        settings, entries = self.settings, await store.load_state_entries()
        shard = await self.thread.run(
            Shard, settings, layout, stored, entries, self._history, self._refits.run
        )
        del data, stored
        await self.thread.run(release_free_memory)
        release = partial(self._transport.release, layout.shard)
        runner = ShardRunner(shard, store, self.thread, log_end, release, self._latency)
        with self._unless_fenced(runner):
            await runner.commit_settings()
            while settings is not self.settings:  # they were reloaded meanwhile
                await runner.reconfigure(settings := self.settings)
            self.runners[layout.shard] = runner
            self.tasks[layout.shard] = self._supervisor.start(self._run(runner))
        return shard.position

    async def apply(self, shard_input: ShardInput, behind: bool) -> None:
        if runner := self.runners.get(shard_input.shard):
            with self._unless_fenced(runner):
                await runner.apply(shard_input, behind)

    async def reconfigure(self, settings: EngineSettings) -> None:
        self.settings = settings
        for runner in list(self.runners.values()):
            with self._unless_fenced(runner):
                await runner.reconfigure(settings)

    async def relinquish(self, shard: int, sign_off: bool = False) -> None:
        if (runner := self.runners.pop(shard, None)) is None:
            return
        await cancel(self.tasks.pop(shard))
        try:
            # After a failure the engine may be halfway through a frame; the log has the truth.
            if not self._supervisor.failure.done():
                await runner.save()
                if sign_off:
                    await runner.sign_off()
        except FencedError:
            pass  # its new owner was quicker, and recovers from the previous checkpoint
        except UnavailableError as error:
            _log.warning("shard %d will recover from its previous checkpoint: %s", shard, error)

    def close(self) -> None:
        self.thread.close()
        self._refits.close()

    async def _run(self, runner: ShardRunner) -> None:
        with self._unless_fenced(runner):
            await runner.run(self._supervisor)

    @contextmanager
    def _unless_fenced(self, runner: ShardRunner) -> Iterator[None]:
        """Drop a shard that another worker has claimed. Without a broker that is a failure."""
        shard = runner.shard.layout.shard
        try:
            yield
        except* FencedError:
            if not self._transport.shared:
                raise
            if self.runners.get(shard) is runner:
                _log.info("shard %d has moved to another worker", shard)
                del self.runners[shard]
                self.tasks.pop(shard).cancel()
