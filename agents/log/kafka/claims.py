"""Running the shards that the consumer group gives this worker.

A shard is a partition of the frames topic. The group only shares those out; none is read here.
"""

import logging

from aiokafka import AIOKafkaConsumer

from agents.beat import until_beat
from agents.faults import own_fault
from agents.log.kafka.frame_reader import FrameReader, last_of
from agents.log.kafka.membership import Assignment, Membership
from agents.log.transport import ShardOwner

_log = logging.getLogger(__name__)
_PAUSE_SECONDS = 0.25


class Claims:
    def __init__(self, membership: Membership, owner: ShardOwner, frames: FrameReader) -> None:
        self._membership = membership
        self._owner = owner
        self._frames = frames
        self._settled: tuple[Assignment, set[int]] | None = None

    @property
    def settled(self) -> bool:
        """Whether it runs all the shards of the current assignment."""
        current = self._membership.current
        return self._settled == (current, self._owner.numbers)

    async def keep(self, assignment: Assignment) -> None:
        membership, owner, log = self._membership, self._owner, self._frames.partition
        partitions = assignment.of(log.topic)
        shards = {each.partition for each in partitions}

        async def set_aside(consumer: AIOKafkaConsumer) -> None:
            consumer.pause(*partitions)
            for each in partitions:
                consumer.seek(each, 0)

        await membership.call(assignment, set_aside)
        # A shard that stays through a rebalance keeps running.
        await owner.relinquish(*owner.numbers - shards)
        while missing := [each for each in partitions if each.partition not in owner.numbers]:
            # Only a member of the current generation can commit, so a worker that slept through
            # a rebalance cannot take a shard back. The offset itself is never read.
            await membership.call(assignment, lambda c: c.commit({missing[0]: 0}))
            end = last_of((await membership.extent(assignment, [log]))[log])
            await owner.acquire(self._frames.layout, missing[0].partition, end)
            _log.info("running shard %d of %d", missing[0].partition, self._frames.layout.shards)
        self._settled = assignment, shards
        own_fault().succeeded()
        while self.settled:  # or else one was fenced off
            await until_beat(_PAUSE_SECONDS)
