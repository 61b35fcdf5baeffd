"""What a worker needs from its input log, be that a Redis stream or Kafka."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Protocol

import faust
from faust.types import ChannelT

from agents.messages.batches import LogInput, Offset, ReducedBatch
from agents.messages.control import Control
from agents.storage.checkpoints.manifest import Checkpoint
from agents.storage.dependency import Dependency
from agents.storage.layout import Layout
from agents.supervisor import Supervisor
from riskcore.feed.ticks import Ticks


@dataclass(frozen=True, slots=True)
class Channels:
    """Where the two agents attach: Faust channels without a broker, and topics with one."""

    app: faust.App
    batches: ChannelT[Any]  # the tick agent's input
    forward: Callable[[ReducedBatch], Awaitable[None]]  # takes its output to every worker
    log_inputs: ChannelT[Any]  # the risk agent's input
    acknowledge: Callable[[], None] = lambda: None  # told when one has been applied


class ShardOwner(Protocol):
    """A worker's shards, as its transport sees them."""

    @property
    def numbers(self) -> set[int]:
        """The shards that it runs."""

    @property
    def position(self) -> Offset:
        """How far its replica has applied the log."""

    @property
    def gathering(self) -> float:
        """Seconds for which a busy feed is best left to gather, since each frame has a cost."""

    async def reach(self, position: Offset) -> None:
        """Wait until its replica has applied the log that far."""

    async def load(self, layout: Layout, log_end: Offset) -> None:
        """Build its replica from the checkpoint, or else from the history."""

    async def acquire(self, layout: Layout, number: int, log_end: Offset) -> None:
        """Take a shard on, and load the replica if there is none."""

    async def relinquish(self, *numbers: int) -> None:
        """Write out what these shards hold, and stop running them."""

    async def has_strayed(self) -> bool:
        """Compare positions with the lead. Return whether to load its checkpoint now."""


class Logs(Protocol):
    async def rest_of(self, shard: int, position: Offset) -> LogInput:
        """What a shard's own log holds past a position, as format 1 kept one for each."""


class Transport(Logs, Protocol):
    """Every write returns only once it is in the log. It may raise UnavailableError."""

    channels: Channels
    dependencies: dict[str, Dependency]  # other than Redis
    shared: bool  # whether shards pass between workers as a matter of course

    @property
    def shards(self) -> int: ...

    @property
    def sources(self) -> int:
        """The ordered logs of ticks."""

    @property
    def settled(self) -> bool:
        """Whether this worker knows its shards, and runs them all."""

    @property
    def lag(self) -> int:
        """The messages that are logged and not yet applied."""

    @property
    def lost(self) -> int:
        """The logged messages that this process has found gone before it read them."""

    @property
    def backlogged(self) -> bool:
        """Whether the monitor is so far behind that it should take no more input."""

    async def waiting(self) -> dict[str, Offset]:
        """Each log that holds more than is applied, described, and how far it has been applied."""

    async def start(self, owner: ShardOwner, supervisor: Supervisor) -> None:
        """Start the agents, and have the owner acquire this worker's shards."""

    async def stop(self) -> None:
        """Stop the agents. Input that they have not applied stays in the log."""

    async def append(self, message: bytes) -> None:
        """Log a message as a user sent it. May raise TooLargeError."""

    async def append_recorded(self, ticks: Ticks, bookmark: Callable[[Any], object]) -> None:
        """Log part of a replay, and wait until there is room for more.

        `bookmark` adds, to a Redis transaction, the note of how far the replay has come.
        """

    async def signal(self, source: int, control: Control) -> None:
        """Log a control message, behind the ticks that the source already has."""

    async def release(self, checkpoint: Checkpoint) -> None:
        """The input up to this checkpoint is needed no more."""
