"""Checkpointing the replica, which the worker of the lead shard does for all."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from agents.beat import until_beat
from agents.faults import until_available
from agents.messages.batches import Offset
from agents.shard.engine_thread import EngineThread
from agents.shard.replica import Replica
from agents.shard.shard import Shard
from agents.storage.checkpoints.blocks import Base, store_base
from agents.storage.checkpoints.manifest import Checkpoint, encode_checkpoint
from agents.storage.checkpoints.saving import divide
from agents.storage.checkpoints.segments import SegmentWriter
from agents.storage.store import STREAM_LENGTH

_CHECKPOINT_SECONDS = 30.0
_PAUSE = 0.5
_BASES_AT_ONCE = 2
# A recovery repeats the events since the checkpoint, and Redis must still remember all their ids.
MOST_UNSAVED_EVENTS = STREAM_LENGTH // 4


class Saver:
    """`release` is told each checkpoint, behind which the log can be trimmed."""

    def __init__(
        self,
        replica: Replica,
        lead: Shard,
        thread: EngineThread,
        stored: Checkpoint | None,
        release: Callable[[Checkpoint], Awaitable[None]],
    ) -> None:
        self._replica, self._lead, self._store = replica, lead, lead.store
        self._thread = thread
        self._release = release
        self._saving = asyncio.Lock()
        self._saved, self._saved_doubts = time.monotonic(), lead.store.doubts
        self._saved_position: Offset = stored.position if stored else replica.position
        self._previous = set(stored.segments if stored else ())
        self._has_saved = False

    @property
    def age(self) -> float:
        """Seconds since the last checkpoint, or 0 if nothing has been applied since."""
        behind = self._replica.position > self._saved_position
        return time.monotonic() - self._saved if behind else 0.0

    async def run(self) -> None:
        while True:
            await until_beat(_PAUSE)
            if (
                self.age >= _CHECKPOINT_SECONDS
                or self._replica.outran_log
                or self._lead.announced > MOST_UNSAVED_EVENTS
                or self._store.doubts != self._saved_doubts
            ):
                await until_available(self.save)

    async def save(self) -> None:
        """In this order: take the state; write its events, segments and manifest; trim."""
        async with self._saving:
            # The log may be trimmed up to a former lead's checkpoint, so none may be older.
            if self._replica.position < self._saved_position:
                return
            outran = self._replica.outran_log
            try:
                await self._save()
            except BaseException:
                self._replica.outran_log |= outran
                raise

    async def _save(self) -> None:
        replica, store, doubts = self._replica, self._store, self._store.doubts
        stored = await store.stored_segments()
        await self._thread.run(replica.bases.keep_only, stored)
        # Bases go ahead a few at a time, which bounds the memory and the engine's pauses. Input
        # goes on meanwhile, so each series gets one pass.
        for number in range(len(replica.engine.series)):
            passes = 1 + replica.engine.series[number][2] // 100
            while passes and (bases := await self._thread.run(self._renew, number)):
                await self._add(await asyncio.to_thread(_segments_of, bases), stored)
                passes -= 1
        checkpoint = await self._thread.run(replica.checkpoint)
        await self._lead.announce()
        self._lead.announced = 0
        checkpoint, segments = await asyncio.to_thread(divide, checkpoint)
        await self._add(segments, stored)
        await store.save_checkpoint(encode_checkpoint(checkpoint), checkpoint.segments)
        self._saved, self._saved_position = time.monotonic(), checkpoint.position
        self._saved_doubts = doubts
        if not self._has_saved and checkpoint.shards > 1:  # format 1 had one for each shard
            await store.drop_checkpoints(range(1, checkpoint.shards))
        self._has_saved = True
        # Another worker may still be reading the checkpoint before.
        await store.drop_segments(sorted(stored - self._previous - set(checkpoint.segments)))
        self._previous = set(checkpoint.segments)
        await self._release(checkpoint)

    def _renew(self, number: int) -> list[Base]:
        found = self._replica.engine.series[number : number + 1]  # despite a reload
        return [base for each in found for base in self._replica.bases.renew(*each, _BASES_AT_ONCE)]

    async def _add(self, segments: dict[bytes, bytes], stored: set[bytes]) -> None:
        for name in segments.keys() - stored:
            await self._store.add_segment(name, segments[name])
            stored.add(name)


def _segments_of(bases: list[Base]) -> dict[bytes, bytes]:
    writer = SegmentWriter()
    for base in bases:
        store_base(base, writer)
    return writer.segments
