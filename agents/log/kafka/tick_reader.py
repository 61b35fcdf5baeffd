"""Feeding the tick agent from Kafka, so that no tick is counted twice.

A batch's last offset is committed, as metadata, before its frames are sent. Whoever reads the
partition after a crash cuts the same batch, and the replicas know it for a repeat.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable

from aiokafka import TopicPartition

from agents.faults import own_fault
from agents.log.faust_internals import Record, committed_offsets
from agents.log.kafka.cluster import Cluster
from agents.log.kafka.membership import Assignment, Fetch, Membership
from agents.messages import fills
from agents.messages.batches import Batch
from agents.messages.bounds import LARGEST_MESSAGE
from riskcore.times import MILLISECOND

_log = logging.getLogger(__name__)
# Every batch costs a commit and a message, so a trickle is gathered up.
_SHORTEST_ROUND, _LONGEST_ROUND = 0.02, 0.25
_FRAMING = 5  # bytes that Confluent's serializers put first: a zero, and a schema's id


class TickReader:
    """`process` returns once the reduced batches are in the frames topic."""

    def __init__(
        self,
        cluster: Cluster,
        membership: Membership,
        process: Callable[[list[Batch]], Awaitable[None]],
        gathering: Callable[[], float],
    ) -> None:
        self._cluster = cluster
        self._gathering = gathering
        self._membership = membership
        self._process = process
        self.next_offsets: dict[TopicPartition, int] = {}  # all before are in the frames topic
        self.caught_up: Assignment | None = None  # with all that was logged before it began
        self.lost = 0  # messages
        self._with_nulls: set[str] = set()

    async def read(self, assignment: Assignment) -> None:
        address = self._cluster.address
        partitions = assignment.of(address.ticks_topic, address.fills_topic)
        cuts, ends = await self._resume(assignment, partitions)
        held = {each: Fetch([], self.next_offsets[each]) for each in partitions}
        committed: dict[TopicPartition, tuple[int, str]] = {}
        while True:
            if all(self.next_offsets[each] >= end for each, end in ends.items()):
                self.caught_up = assignment
            started = time.monotonic()
            hungry = [each for each in partitions if not _is_batch(held[each], cuts.get(each))]
            if hungry or not partitions:
                for each, got in (await self._membership.fetch(assignment, hungry)).items():
                    records = held[each].records + self._with_values(each, got.records)
                    held[each] = Fetch(records, got.position)
            taken = {
                each: batch
                for each, got in held.items()
                if _is_batch(got, cuts.get(each))
                and (batch := _take(got.records, cuts.pop(each, None)))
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
            for each, got in held.items():
                # Transactions' markers and compaction's gaps take offsets, and deliver nothing.
                self.next_offsets[each] = got.records[0].offset if got.records else got.position
            if not cuts:
                own_fault().succeeded()
            # Every partition's batch is a frame, which every worker must apply.
            gathering = self._gathering() * max(self._cluster.sources / 2, 1)
            shortest = min(max(gathering, _SHORTEST_ROUND), _LONGEST_ROUND)
            await asyncio.sleep(shortest - (time.monotonic() - started))

    async def _commit(
        self, assignment: Assignment, offsets: dict[TopicPartition, tuple[int, str]]
    ) -> None:
        await self._membership.call(assignment, lambda consumer: consumer.commit(offsets))

    async def _resume(
        self, assignment: Assignment, partitions: list[TopicPartition]
    ) -> tuple[dict[TopicPartition, int], dict[TopicPartition, int]]:
        """Seek to the committed offsets. Return the ends of unfinished batches, and of the logs."""
        membership, cuts = self._membership, {}
        stored = await membership.call(assignment, lambda c: committed_offsets(c, partitions))
        extents = await membership.extent(assignment, partitions)
        read, self.next_offsets = self.next_offsets, {}
        for each, extent in extents.items():
            offset, cut = stored.get(each, (extent.start, ""))
            self._note_loss(each, max(offset, read.get(each, 0)), extent)
            self.next_offsets[each] = min(max(offset, extent.start), extent.stop)
            if each.topic == self._cluster.address.fills_topic and offset > extent.start:
                await self._warn_if_forgotten(assignment, each, offset)
            if cut.isdigit() and int(cut) in extent:
                cuts[each] = int(cut)
        await membership.seek(assignment, self.next_offsets)
        return cuts, {each: extent.stop for each, extent in extents.items()}

    async def _warn_if_forgotten(
        self, assignment: Assignment, fills: TopicPartition, offset: int
    ) -> None:
        """Fills were read before, and yet no frame has ever been written."""
        frames = TopicPartition(self._cluster.address.frames_topic, 0)
        if not (await self._membership.extent(assignment, [frames]))[frames].stop:
            _log.error(
                "%s is new, so the books may lack the fills before offset %d of %s partition %d; "
                "replace their positions before you rely on them",
                frames.topic,
                offset,
                *fills,
            )

    def _note_loss(self, partition: TopicPartition, unread: int, extent: range) -> None:
        if (lost := extent.start - unread) > 0:
            self.lost += lost
            _log.error("Kafka deleted %d unread messages of %s partition %d", lost, *partition)
        elif unread > extent.stop:
            self.lost += 1
            _log.error("%s partition %d has gone back, and may have lost messages", *partition)

    def _with_values(self, partition: TopicPartition, records: list[Record]) -> list[Record]:
        """A null value is a tombstone, which is for the broker."""
        kept = [record for record in records if record.value is not None]
        if len(kept) < len(records) and partition.topic not in self._with_nulls:
            self._with_nulls.add(partition.topic)
            _log.warning(
                "%s has messages with a null value, which are passed over; they take back no tick "
                "or fill, and a fill is busted by one that `cancels` it",
                partition.topic,
            )
        return kept

    def _batch(self, partition: TopicPartition, records: list[Record]) -> Batch:
        source, values = partition.partition, (record.value or b"" for record in records)
        messages = [value if not value or value[0] else _unframed(value) for value in values]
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


def _unframed(value: bytes) -> bytes:
    text = value[_FRAMING:].strip()
    return text if text[:1] + text[-1:] in (b"{}", b"[]") else value


def _is_batch(held: Fetch, cut: int | None) -> bool:
    return bool(held.records) if cut is None else held.position > cut


def _take(records: list[Record], cut: int | None) -> list[Record]:
    """Remove the next batch from the front of the records."""
    count = len(records)
    if cut is not None:
        count = sum(record.offset <= cut for record in records)
    else:  # a compressed fetch can unpack to any size
        sizes = [len(record.value or b"") for record in records]
        while count > 1 and sum(sizes[:count]) > LARGEST_MESSAGE:
            count //= 2
    taken = records[:count]
    del records[:count]
    return taken
