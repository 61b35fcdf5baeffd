"""How far the topics reach, and how far the workers have come. This also finds Kafka's outages."""

import asyncio
from collections.abc import Callable
from functools import partial

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from agents.beat import until_beat
from agents.faults import tolerated
from agents.log.backlog import Backlog
from agents.log.faust_internals import committed_offsets, written_ends
from agents.log.kafka.cluster import Cluster
from agents.log.kafka.membership import Assignment, Membership
from agents.log.kafka.refusal import describe
from agents.messages.batches import Offset

_PROBE_SECONDS = 1.0
_PROBE_PATIENCE = 2.0
_OTHERS_PATIENCE = 5.0


class Progress:
    """`applied` tells how far this worker has come in a partition of its own."""

    def __init__(
        self, cluster: Cluster, membership: Membership, applied: Callable[[TopicPartition], Offset]
    ) -> None:
        self._cluster = cluster
        self._membership = membership
        self._applied = applied
        self._ends: dict[TopicPartition, int] = {}
        self._read_by_others: dict[TopicPartition, Offset] = {}
        self._backlogs: dict[TopicPartition, Backlog] = {}
        self._others_fills: dict[TopicPartition, Backlog] = {}

    @property
    def lag(self) -> int:
        return sum(max(end - 1 - self._applied(each)[0], 0) for each, end in self._ends.items())

    @property
    def backlogged(self) -> bool:
        backlogs = *self._backlogs.values(), *self._others_fills.values()
        return any(backlog.overdue for backlog in backlogs)

    async def keep_probing(self) -> None:
        while True:
            assignment = self._membership.current
            address = self._cluster.address
            mine = assignment.of(address.ticks_topic, address.fills_topic) if assignment else []
            mine.append(TopicPartition(address.frames_topic, 0))
            with tolerated():
                async with self._cluster.guarded(_PROBE_PATIENCE):
                    ends, gone = await self._membership.app.with_consumer(
                        partial(self._probe, mine)
                    )
                self._cluster.health.answered()
                self._note_ends({each: ends[each] for each in mine if each in ends})
                if gone:
                    raise self._cluster.health.hindered(
                        f"{self._cluster.health.name} no longer shows the topic {gone[0]}; it was "
                        "deleted, or the right to describe it was taken away"
                    )
            await until_beat(_PROBE_SECONDS)

    async def waiting(self) -> dict[str, Offset]:
        """Other workers' ticks and fills count too, since every shard needs them."""
        if (assignment := self._membership.current) is None or self._cluster.health.problem:
            self._others_fills = {}
            return {}
        try:
            async with asyncio.timeout(_OTHERS_PATIENCE):
                held, read, ends = await self._membership.app.with_consumer(
                    partial(self._survey, assignment)
                )
        except (KafkaError, OSError) as error:
            raise self._cluster.health.hindered(
                f"cannot tell how far the other workers have read: {describe(error)}"
            ) from error
        self._note_others(read, ends)
        waiting = {
            f"{_name(each)}, which another worker reads": at
            for each, at in read.items()
            if at[0] < ends[each] - 1
        }
        for each, end in self._ends.items():
            if (applied := self._applied(each))[0] < end - 1:
                cause = ", behind a transaction that is still open" * (each in held)
                waiting[_name(each) + cause] = applied
        return waiting

    def _note_others(
        self, read: dict[TopicPartition, Offset], ends: dict[TopicPartition, int]
    ) -> None:
        """A fill that waits for another worker is missing from this one's books too."""
        self._read_by_others |= read
        fills = {t: ends[t] for t in read if t.topic == self._cluster.address.fills_topic}
        self._others_fills = _extended(self._others_fills, fills, self._read_by_others.__getitem__)

    def _note_ends(self, ends: dict[TopicPartition, int]) -> None:
        self._ends = ends
        self._backlogs = _extended(self._backlogs, ends, self._applied)

    async def _probe(
        self, partitions: list[TopicPartition], consumer: AIOKafkaConsumer
    ) -> tuple[dict[TopicPartition, int], list[str]]:
        """The partitions' ends, and the topics that are gone."""
        cluster, address = self._cluster, self._cluster.address
        known = {topic: consumer.partitions_for_topic(topic) or () for topic in address.topics}
        cluster.sources = max(cluster.sources, len(known[address.ticks_topic]))
        present = [each for each in partitions if known[each.topic]]
        any_one = [TopicPartition(topic, 0) for topic in known if known[topic]][:1]
        ends = await written_ends(consumer, present or any_one)
        return ends, [topic for topic in known if not known[topic]]

    async def _survey(
        self, assignment: Assignment, consumer: AIOKafkaConsumer
    ) -> tuple[set[TopicPartition], dict[TopicPartition, Offset], dict[TopicPartition, int]]:
        """Its partitions with an open transaction; how far others' are read, and their ends."""
        held = {
            each
            for each in consumer.assignment()
            if (consumer.highwater(each) or 0) > (consumer.last_stable_offset(each) or 0)
        }
        others = [
            TopicPartition(topic, number)
            for topic in (self._cluster.address.ticks_topic, self._cluster.address.fills_topic)
            for number in consumer.partitions_for_topic(topic) or ()
            if (topic, number) not in assignment.partitions
        ]
        if not others:
            return held, {}, {}
        ends, stored = (
            await written_ends(consumer, others),
            await committed_offsets(consumer, others),
        )
        read = {each: stored[each].offset if each in stored else 0 for each in others}
        return held, {each: (offset - 1, 0) for each, offset in read.items()}, ends


def _name(partition: TopicPartition) -> str:
    return f"{partition.topic} partition {partition.partition}"


def _extended(
    old: dict[TopicPartition, Backlog],
    ends: dict[TopicPartition, int],
    reached: Callable[[TopicPartition], Offset],
) -> dict[TopicPartition, Backlog]:
    """A backlog for each of these partitions, up to its end."""
    backlogs = {each: old.get(each) or Backlog(partial(reached, each)) for each in ends}
    for each, end in ends.items():
        backlogs[each].add((end - 1, 0), 0)
    return backlogs
