"""A worker's claim on one shard: its limits, and what it has yet to write to Redis."""

import asyncio
from collections import deque
from collections.abc import Iterable

from agents.messages.batches import Offset
from agents.shard.limit_keeper import LimitKeeper
from agents.storage.store import ANNOUNCED_AT_ONCE, OutboxEntry, ShardStore


class Shard:
    """It shows no figure, and answers no check, until the replica has reached `recovered_at`.

    So a restart or a handover never shows an older figure or a lower count than before.
    """

    def __init__(
        self, number: int, store: ShardStore, state_entries: Iterable[bytes], recovered_at: Offset
    ) -> None:
        self.number = number
        self.store = store
        self.recovered_at = recovered_at
        self.outbox: deque[OutboxEntry] = deque()
        self.limits = LimitKeeper(state_entries, self.outbox)
        self.shown = False  # all its books have been published
        self.announced = 0  # events, since the checkpoint
        self.doubts = store.doubts  # as of when its state was last written
        self._announcing = asyncio.Lock()

    async def announce(self) -> None:
        """Write all that is in the outbox by now."""
        outbox = self.outbox
        async with self._announcing:
            remaining = len(outbox)  # the engine's thread may add more meanwhile
            while remaining:
                entries = [outbox[index] for index in range(min(remaining, ANNOUNCED_AT_ONCE))]
                await self.store.announce(entries)
                for entry in entries:
                    outbox.popleft()
                    self.announced += bool(entry.id)
                remaining -= len(entries)
