"""Which log a monitor reads, and how its shards share the books."""

import zlib
from dataclasses import dataclass

from agents.errors import StateError
from agents.storage.checkpoints.manifest import Checkpoint
from riskcore.books.settings import lineage
from riskcore.settings import EngineSettings

LEAD = 0  # the shard that writes the checkpoint, the events, and the figures of instruments


@dataclass(frozen=True, slots=True)
class Layout:
    log: str
    shards: int = 1

    def valuer_of(self, book: str) -> int:
        """The shard that values and publishes a book, whatever its parent."""
        return zlib.crc32(book.encode()) % self.shards

    def keeper_of(self, settings: EngineSettings, book: str) -> int:
        """The one shard that checks and reserves for a whole family, which keeps limits exact."""
        return self.valuer_of(lineage(settings.books, book)[-1])

    def require(self, stored: Checkpoint) -> None:
        """Refuse a checkpoint whose positions would mean nothing in this log."""
        if (stored.log, stored.shards) != (self.log, self.shards):
            raise StateError(
                f"the stored state follows {stored.log} in {stored.shards} shard(s), not "
                f"{self.log} in {self.shards}; use another Redis database"
            )
