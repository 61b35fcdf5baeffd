"""What a worker needs from its input log, be that a Redis stream or Kafka."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, Protocol

from agents.checkpoint import Checkpoint
from agents.connection import Dependency
from agents.layout import Layout
from agents.messages.control import Control
from agents.parcels import Batch, Delivery, Parcel, Position
from riskcore.engine.ticks import Ticks


class Host(Protocol):
    """The worker, as its transport sees it."""

    @property
    def shards(self) -> set[int]:
        """The shards that it runs."""

    async def acquire(self, layout: Layout, log_end: Position) -> Position:
        """Take a shard on. Return the position after which its input must be delivered."""

    async def relinquish(self, shard: int) -> None:
        """Checkpoint a shard and stop running it."""

    def position(self, shard: int) -> Position:
        """How far a shard has applied its log."""

    async def reduce(self, batch: Batch) -> Parcel: ...

    async def deliver(self, delivery: Delivery) -> None: ...

    def supervise(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Run a task whose failure stops the worker."""

    def fail(self, error: BaseException) -> None:
        """Stop the worker, without a checkpoint: the input stays in the log."""


class Transport(Protocol):
    """Every write returns only once it is in the log. It may raise UnavailableError."""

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

    async def start(self, host: Host) -> None:
        """Start the agents, and have the host acquire this worker's shards."""

    async def stop(self) -> None:
        """Stop the agents. Input that they have not applied stays in the log."""

    async def append(self, message: bytes) -> None:
        """Log a tick message as a user sent it."""

    async def append_recorded(self, ticks: Ticks, bookmark: Callable[[Any], object]) -> None:
        """Log part of a replay, and wait until there is room for more.

        `bookmark` adds, to a Redis transaction, the note of how far the replay has come.
        """

    async def signal(self, source: int, control: Control) -> None:
        """Log a control message, behind the ticks that the source already has."""

    async def release(self, shard: int, checkpoint: Checkpoint) -> None:
        """The input up to this checkpoint is needed no more."""
