"""Which log a shard reads, and which share of the books it holds."""

import zlib
from dataclasses import dataclass

from agents.errors import StateError
from agents.storage.checkpoint import Checkpoint
from riskcore.books.settings import lineage
from riskcore.settings import EngineSettings


def shard_of(settings: EngineSettings, book: str, shards: int) -> int:
    """A family stays together, so that one check can weigh a book and all its parents."""
    return zlib.crc32(lineage(settings.books, book)[-1].encode()) % shards


@dataclass(frozen=True, slots=True)
class Layout:
    log: str
    shard: int = 0
    shards: int = 1

    @property
    def leads(self) -> bool:
        """Every shard sees every tick. One of them reports on ticks and instruments."""
        return self.shard == 0

    def share(self, settings: EngineSettings) -> set[str]:
        return {
            book for book in settings.books if shard_of(settings, book, self.shards) == self.shard
        }

    def require(self, stored: Checkpoint) -> None:
        """Refuse a checkpoint whose positions would mean nothing in this log."""
        if (stored.log, stored.shards) != (self.log, self.shards):
            raise StateError(
                f"the stored state follows {stored.log} in {stored.shards} shard(s), not "
                f"{self.log} in {self.shards}; use another Redis database"
            )
