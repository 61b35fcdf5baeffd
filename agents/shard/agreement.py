"""Whether a worker's positions are the lead's. They can part when workers reload apart."""

from collections import deque

import msgspec

from agents.messages.batches import Offset
from agents.storage import keys
from agents.storage.checkpoints.loading import load_manifest
from agents.storage.connection import Connection

_KEPT = 20_000
_TESTIMONY_SECONDS = 15


class Testimony(msgspec.Struct, frozen=True):
    """Digests of a replica at one place in the log."""

    position: Offset
    holdings: int
    settings: int


class HoldingsHistory:
    """Workers take the log in different strides, so a replica remembers its recent digests."""

    def __init__(self, position: Offset, digest: int) -> None:
        self.digest = digest
        self._since = position
        self._past: deque[tuple[int, Offset]] = deque()  # each, and a position that was without it

    def note(self, position: Offset, digest: int) -> None:
        if digest != self.digest:
            self._past.append((self.digest, position))
            self.digest = digest
            if len(self._past) > _KEPT:
                self._since = self._past.popleft()[1]

    def contradicts(self, position: Offset, digest: int) -> bool:
        """For a position that the replica has reached."""
        if position < self._since or digest == self.digest:
            return False
        return not any(own == digest and until > position for own, until in self._past)


class Agreement:
    """While it has a `problem`, the worker's books are stale and new risk is denied."""

    def __init__(self, connection: Connection) -> None:
        self.problem: str | None = None
        self._connection = connection
        self._ahead: Testimony | None = None  # of this worker, when it was read
        self._mended_from: Offset | None = None  # a checkpoint from here on has what it lacks

    async def testify(self, own: Testimony) -> None:
        self.problem = None
        async with self._connection.guarded() as client:
            await client.set(keys.TESTIMONY, msgspec.json.encode(own), ex=_TESTIMONY_SECONDS)

    async def leads_testimony(self, reached: Offset) -> Testimony | None:
        """None until this worker has come as far."""
        if (lead := self._ahead) is None:
            async with self._connection.guarded() as client:
                data = await client.get(keys.TESTIMONY)
            lead = msgspec.json.decode(data, type=Testimony) if data else None
        self._ahead = lead if lead and lead.position > reached else None
        return None if self._ahead else lead

    async def judge(self, lead: Testimony, own: Testimony, differs: bool) -> bool:
        """Return whether the lead's checkpoint would now mend the difference."""
        if not differs or lead.settings != own.settings:
            cause = "this worker's configuration and positions differ from the lead's"
            self.problem, self._mended_from = cause if differs else None, None
            return False
        self.problem = "this worker's positions differ from the lead's, until its next checkpoint"
        self._mended_from = self._mended_from or lead.position
        stored = await load_manifest(self._connection)
        return stored is not None and stored.position >= self._mended_from
