"""Feeding the risk agent from Kafka. A partition of the frames topic is a shard's log."""

import logging
from collections.abc import Awaitable, Callable

from aiokafka import TopicPartition

from agents.errors import StateError
from agents.faults import own_fault
from agents.log.faust_internals import Record
from agents.log.kafka.cluster import Cluster
from agents.log.kafka.membership import Assignment, Membership
from agents.log.transport import ShardOwner
from agents.messages.batches import START, ShardInput
from agents.messages.frames import decode_frame
from agents.storage.layout import Layout

_log = logging.getLogger(__name__)


class FrameReader:
    """`process` returns once the inputs are applied."""

    def __init__(
        self,
        cluster: Cluster,
        membership: Membership,
        owner: ShardOwner,
        process: Callable[[list[ShardInput]], Awaitable[None]],
    ) -> None:
        self._cluster = cluster
        self._membership = membership
        self._owner = owner
        self._process = process
        self.settled: Assignment | None = None  # the assignment whose shards are all running

    async def read(self, assignment: Assignment) -> None:
        partitions = assignment.of(self._cluster.address.frames_topic)
        shards = {each.partition for each in partitions}
        # A shard that stays through a rebalance keeps running, and is not loaded again.
        for shard in self._owner.numbers - shards:
            await self._owner.relinquish(shard)
        offsets = {}
        for partition, extent in (await self._membership.extent(assignment, partitions)).items():
            if partition.partition not in self._owner.numbers:
                await self._acquire(assignment, partition, extent)
            offsets[partition] = await self._first_unread(assignment, partition)
        await self._membership.seek(assignment, offsets)
        self.settled = assignment
        while shards <= self._owner.numbers:  # or else one was fenced off
            fetched = await self._membership.fetch(assignment, partitions)
            inputs = [
                _shard_input(each, got.records) for each, got in fetched.items() if got.records
            ]
            await self._process(inputs)
            own_fault().succeeded()
        self.settled = None

    async def _acquire(
        self, assignment: Assignment, partition: TopicPartition, extent: range
    ) -> None:
        # Only a member of the current generation can commit, so a worker that slept through a
        # rebalance cannot take the shard back. The offset itself is never read.
        await self._membership.call(assignment, lambda c: c.commit({partition: extent.start}))
        layout = Layout(
            f"the Kafka topic {partition.topic}", partition.partition, self._cluster.shards
        )
        await self._owner.acquire(layout, (extent.stop - 1, 0) if extent else START)
        _log.info("running shard %d of %d", layout.shard, layout.shards)

    async def _first_unread(self, assignment: Assignment, partition: TopicPartition) -> int:
        extent = (await self._membership.extent(assignment, [partition]))[partition]
        position = self._owner.position(partition.partition)
        if position == START and extent.start:
            raise StateError(
                f"this Redis has no checkpoint for the frames that were trimmed from "
                f"{partition.topic}; give every worker the same --redis, or delete that topic "
                "to start afresh without the counts, and then replace every book's positions"
            )
        if not extent.start <= position[0] + 1 <= extent.stop:
            raise StateError(
                f"the checkpoint is at offset {position[0]} of {partition.topic} partition "
                f"{partition.partition}, which now holds {extent.start} to {extent.stop - 1}; "
                "restore Redis and Kafka from the same moment, or start both afresh"
            )
        return position[0] + 1


def _shard_input(partition: TopicPartition, records: list[Record]) -> ShardInput:
    where = f"{partition.topic} partition {partition.partition} offset"
    reduced_batches = [
        decode_frame(each.value or b"", f"{where} {each.offset}") for each in records
    ]
    return ShardInput(partition.partition, (records[-1].offset, 0), reduced_batches)
