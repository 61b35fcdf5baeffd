"""Running with a broker: ticks and frames are Kafka topics, shared out by one consumer group."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import Any

from aiokafka import TopicPartition
from faust.types import ChannelT

from agents.errors import KnownOutageError, UnavailableError
from agents.faults import until_available
from agents.log.faust_internals import hand_over
from agents.log.kafka.address import BrokerAddress
from agents.log.kafka.claims import Claims
from agents.log.kafka.cluster import Cluster
from agents.log.kafka.frame_reader import FrameReader
from agents.log.kafka.membership import Membership
from agents.log.kafka.progress import Progress
from agents.log.kafka.tick_reader import TickReader
from agents.log.transport import Channels, ShardOwner
from agents.messages.batches import START, Batch, LogInput, Offset, ReducedBatch
from agents.messages.control import Control, encode_control
from agents.messages.frames import encode_reduced
from agents.storage.checkpoints.manifest import Checkpoint
from agents.storage.connection import Connection
from agents.supervisor import Supervisor
from riskcore.feed.ticks import Ticks

_NO_TICKS = b"[]"
_WHOLE_PARTITION = -1


class KafkaTransport:
    shared = True

    def __init__(self, address: BrokerAddress, connection: Connection) -> None:
        self._address = address
        self._connection = connection
        self._cluster = Cluster(address)
        self.dependencies = {"kafka": self._cluster.health}
        self._membership = Membership(address, self._cluster.health)
        app = self._membership.app
        self._ticks, self._frames = app.topic(address.ticks_topic), app.topic(address.frames_topic)
        self._finished: asyncio.Queue[None] = asyncio.Queue()  # an item for each input applied
        self._reduced: asyncio.Queue[ReducedBatch] = asyncio.Queue()
        applied = partial(self._finished.put_nowait, None)
        self.channels = Channels(app, self._ticks, self._reduced.put, self._frames, applied)
        self._tick_reader = TickReader(
            self._cluster, self._membership, self._reduce, lambda: self._owner.gathering
        )
        self._progress = Progress(self._cluster, self._membership, self._applied)
        self._write_failed = asyncio.Event()
        self._checkpoint = START
        self._emptied = False  # the partitions that only format 1 wrote to
        self._owner: ShardOwner
        self._frame_reader: FrameReader | None = None
        self._claims: Claims | None = None

    @property
    def shards(self) -> int:
        return self._cluster.shards

    @property
    def sources(self) -> int:
        return self._cluster.sources

    @property
    def lag(self) -> int:
        return self._progress.lag

    @property
    def lost(self) -> int:
        return self._tick_reader.lost

    @property
    def backlogged(self) -> bool:
        return self._progress.backlogged

    @property
    def settled(self) -> bool:
        caught_up = self._tick_reader.caught_up is self._membership.current
        return self._claims is not None and self._claims.settled and caught_up

    async def waiting(self) -> dict[str, Offset]:
        return await self._progress.waiting()

    async def start(self, owner: ShardOwner, supervisor: Supervisor) -> None:
        self._owner, membership = owner, self._membership
        await self._cluster.open()
        self._frame_reader = frames = FrameReader(self._cluster, owner, self._apply)
        self._claims = Claims(membership, owner, frames)
        await frames.open()  # before it joins, so that it is given no shard that it cannot run
        async with self._cluster.guarded(None):
            await membership.app.start()
        await membership.app.join(self._address.topics)
        tasks: dict[str, Callable[[], Awaitable[None]]] = {
            "group": membership.keep_in_group,
            "tick_reader": partial(membership.keep, self._tick_reader.read),
            "frame_reader": frames.keep_reading,
            "kafka_probe": self._progress.keep_probing,
            "writing": self._keep_trying_writes,
        }
        for name, work in tasks.items():
            supervisor.keep(name, work, stops_input=True)
        supervisor.keep(
            "frame_reader", partial(membership.keep, self._claims.keep), stops_input=True
        )

    async def stop(self) -> None:
        if self._membership.app.started:
            await self._membership.app.stop()
        if self._frame_reader:
            await self._frame_reader.close()
        await self._cluster.close()

    async def append(self, message: bytes) -> None:
        # One partition, so that messages keep the order in which they were acknowledged.
        await self._write_input(0, message)

    async def append_recorded(self, ticks: Ticks, bookmark: Callable[[Any], object]) -> None:
        await self._cluster.write_ticks(ticks)
        await until_available(partial(self._write_bookmark, bookmark))

    async def signal(self, source: int, control: Control) -> None:
        await self._write_input(source, encode_control(control))

    async def rest_of(self, shard: int, position: Offset) -> LogInput:
        assert self._frame_reader is not None
        return await self._frame_reader.rest_of(shard, position)

    async def release(self, checkpoint: Checkpoint) -> None:
        # One checkpoint behind, since a power loss can cost Redis its newest.
        previous, self._checkpoint = self._checkpoint, checkpoint.position
        if START < previous < checkpoint.position and not self._cluster.health.problem:
            await self._cluster.trim_frames(0, previous[0] + 1)
            for shard in () if self._emptied else range(1, self.shards):
                await self._cluster.trim_frames(shard, _WHOLE_PARTITION)
            self._emptied = True

    async def _write_bookmark(self, bookmark: Callable[[Any], object]) -> None:
        async with self._connection.guarded() as client, client.pipeline() as transaction:
            bookmark(transaction)
            await transaction.execute()

    async def _reduce(self, batches: list[Batch]) -> None:
        reduced_batches = await _through(self._ticks, batches, self._reduced)
        messages = [(0, encode_reduced(reduced)) for reduced in reduced_batches]
        await self._cluster.write(self._address.frames_topic, messages, patient=True)

    async def _apply(self, log_input: LogInput) -> None:
        await _through(self._frames, [log_input], self._finished)

    def _applied(self, partition: TopicPartition) -> Offset:
        if partition.topic == self._address.frames_topic:
            return self._owner.position
        return self._tick_reader.next_offsets.get(partition, 0) - 1, 0

    async def _write_input(self, partition: int, message: bytes) -> None:
        if self._cluster.health.problem:
            raise KnownOutageError(self._cluster.health.problem)
        try:
            await self._cluster.write(self._address.ticks_topic, [(partition, message)])
        except UnavailableError:
            self._write_failed.set()
            raise

    async def _keep_trying_writes(self) -> None:
        """Once a sender's write has failed, find out whether all do, and for how long."""
        while await self._write_failed.wait():
            await until_available(partial(self._write_input, 0, _NO_TICKS))
            self._write_failed.clear()


async def _through(
    topic: ChannelT[Any], values: Sequence[object], results: asyncio.Queue[Any]
) -> list[Any]:
    """Give values to a topic's agent, and wait for what it makes of each."""
    for value in values:
        await hand_over(topic, value)
    return [await results.get() for _ in values]
