"""Feeding the tick agent from Kafka, so that no tick is counted twice.

A batch's last offset is committed, as metadata, before its frames are sent. Whoever reads the
partition after a crash cuts the same batch, and the shards know it for a repeat.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable

from aiokafka import TopicPartition

from agents.log.faust_internals import Record, committed_offsets
from agents.log.kafka.cluster import Cluster
from agents.log.kafka.membership import Assignment, Fetched, Membership
from agents.messages import fills
from agents.messages.batches import Batch
from agents.messages.bounds import LARGEST_MESSAGE
from riskcore.times import MILLISECOND

_log = logging.getLogger(__name__)
# Every batch costs a commit and a message for each shard, so a trickle is gathered up.
_SHORTEST_ROUND = 0.02


class TickReader:
    """`process` returns once the reduced batches are in the frames topic."""

    def __init__(
        self,
        cluster: Cluster,
        membership: Membership,
        process: Callable[[list[Batch]], Awaitable[None]],
    ) -> None:
        self._cluster = cluster
        self._membership = membership
        self._process = process
        self.next_offsets: dict[TopicPartition, int] = {}  # all before are in the frames topic
        self.lost = 0  # messages

    async def read(self, assignment: Assignment) -> None:
        address = self._cluster.address
        partitions = assignment.of(address.ticks_topic, address.fills_topic)
        cuts = await self._resume(assignment, partitions)
        held: Fetched = {each: [] for each in partitions}
        committed: dict[TopicPartition, tuple[int, str]] = {}
        while True:
            started = time.monotonic()
            hungry = [each for each in partitions if not _is_batch(held[each], cuts.get(each))]
            if hungry or not partitions:
                for each, records in (await self._membership.fetch(assignment, hungry)).items():
                    held[each] += records
            taken = {
                each: _take(records, cuts.pop(each, None))
                for each, records in held.items()
                if _is_batch(records, cuts.get(each))
            }
            offsets = {
                each: (
                    self.next_offsets[each],
                    str(taken[each][-1].offset) if each in taken else "",
                )
                for each in partitions
                if each not in cuts
            }
            if offsets != committed and offsets:
                await self._commit(assignment, offsets)
                committed = offsets
            await self._process([self._batch(each, records) for each, records in taken.items()])
            self.next_offsets.update({each: done[-1].offset + 1 for each, done in taken.items()})
            await asyncio.sleep(_SHORTEST_ROUND - (time.monotonic() - started))

    async def _commit(
        self, assignment: Assignment, offsets: dict[TopicPartition, tuple[int, str]]
    ) -> None:
        await self._membership.call(assignment, lambda consumer: consumer.commit(offsets))

    async def _resume(
        self, assignment: Assignment, partitions: list[TopicPartition]
    ) -> dict[TopicPartition, int]:
        """Seek to the committed offsets. Return where each unfinished batch must end."""
        membership, cuts = self._membership, {}
        stored = await membership.call(assignment, lambda c: committed_offsets(c, partitions))
        extents = await membership.extent(assignment, partitions)
        read, self.next_offsets = self.next_offsets, {}
        for each, extent in extents.items():
            offset, cut = stored.get(each, (extent.start, ""))
            self._note_loss(each, max(offset, read.get(each, 0)), extent)
            self.next_offsets[each] = min(max(offset, extent.start), extent.stop)
            if cut.isdigit() and int(cut) in extent:
                cuts[each] = int(cut)
        await membership.seek(assignment, self.next_offsets)
        return cuts

    def _note_loss(self, partition: TopicPartition, unread: int, extent: range) -> None:
        if (lost := extent.start - unread) > 0:
            self.lost += lost
            _log.error("Kafka deleted %d unread messages of %s partition %d", lost, *partition)
        elif unread > extent.stop:
            self.lost += 1
            _log.error("%s partition %d has gone back, and may have lost messages", *partition)

    def _batch(self, partition: TopicPartition, records: list[Record]) -> Batch:
        source, messages = partition.partition, [record.value or b"" for record in records]
        if partition.topic == self._cluster.address.fills_topic:
            # A source below zero has positions of its own, and no watermark.
            source, messages = -1 - source, [fills.MAGIC + message for message in messages]
        return Batch(
            source,
            max(self._cluster.sources, source + 1),
            messages,
            _arrivals(records),
            [(record.offset, 0) for record in records],
        )


def _arrivals(records: list[Record]) -> list[int]:
    now, stamps = time.time_ns() // MILLISECOND, [record.timestamp for record in records]
    # A topic that keeps its producers' timestamps may hold any number, or none.
    arrival = {at: (at if at and 0 < at < now else now) * MILLISECOND for at in set(stamps)}
    return [arrival[at] for at in stamps]


def _is_batch(records: list[Record], cut: int | None) -> bool:
    return bool(records) and (cut is None or records[-1].offset >= cut)


def _take(records: list[Record], cut: int | None) -> list[Record]:
    """Remove the next batch from the front of the records."""
    count = len(records)
    if cut is not None:
        count = max(sum(record.offset <= cut for record in records), 1)
    else:  # a compressed fetch can unpack to any size
        sizes = [len(record.value or b"") for record in records]
        while count > 1 and sum(sizes[:count]) > LARGEST_MESSAGE:
            count //= 2
    taken = records[:count]
    del records[:count]
    return taken
