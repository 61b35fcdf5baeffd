"""Feeding the risk agent from Kafka. Every worker reads the same log: the first partition of the
frames topic, outside the consumer group."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError, OffsetOutOfRangeError

from agents.errors import StateError, UnavailableError
from agents.faults import own_fault
from agents.log.kafka.cluster import Cluster
from agents.log.kafka.refusal import describe
from agents.log.transport import ShardOwner
from agents.messages.batches import START, LogInput, Offset
from agents.messages.frames import decode_frame
from agents.storage.layout import Layout

_log = logging.getLogger(__name__)
_POLL_MILLISECONDS = 1000
_RETRY_SECONDS = 0.2
_COMPARING_SECONDS = 0.25
_CLOSING_SECONDS = 2


class FrameReader:
    """`process` returns once the input is applied."""

    def __init__(
        self, cluster: Cluster, owner: ShardOwner, process: Callable[[LogInput], Awaitable[None]]
    ) -> None:
        self._cluster = cluster
        self._owner = owner
        self._process = process
        self.partition = TopicPartition(cluster.address.frames_topic, 0)
        self.layout = Layout(f"the Kafka topic {self.partition.topic}", cluster.shards)
        self._consumer = AIOKafkaConsumer(
            **cluster.address.client_options,
            enable_auto_commit=False,
            auto_offset_reset="none",
            request_timeout_ms=10_000,
            metadata_max_age_ms=10_000,
        )
        self._reading: TopicPartition | None = None

    async def open(self) -> None:
        """Connect, and have the owner load its replica."""
        async with self._cluster.guarded(None):
            await self._consumer.start()
            extent = await self._extent(self.partition)
        await self._owner.load(self.layout, last_of(extent))

    async def close(self) -> None:
        stopping = asyncio.create_task(self._consumer.stop())  # it hangs while the broker is away
        await asyncio.wait([stopping], timeout=_CLOSING_SECONDS)
        stopping.cancel()
        with suppress(asyncio.CancelledError, KafkaError):
            await asyncio.wait_for(stopping, _CLOSING_SECONDS)

    async def keep_reading(self) -> None:
        while True:
            try:
                await self._read()
            except OffsetOutOfRangeError:
                pass  # the next start says why
            except KafkaError as error:
                health = self._cluster.health
                own_fault().failed(health.hindered(f"{health.name} said {describe(error)}"))
            except UnavailableError as error:
                own_fault().failed(error)
            await asyncio.sleep(_RETRY_SECONDS)

    async def rest_of(self, shard: int, position: Offset) -> LogInput:
        """All that a partition holds past a position. Only while nothing else is being read."""
        partition, records = self.partition._replace(partition=shard), list[ConsumerRecord]()
        async with self._cluster.guarded(None):
            extent = await self._extent(partition)
            if not extent.start <= position[0] + 1 <= extent.stop:
                raise _out_of_reach(partition, position, extent)
            self._seek(partition, position)
            while await self._consumer.position(partition) < extent.stop:
                records += await self._fetch(partition)
        return _log_input(partition, position, records)

    async def _read(self) -> None:
        owner, extent = self._owner, await self._extent(self.partition)
        if owner.position[0] + 1 < extent.start:  # the lead has checkpointed past this worker
            await owner.load(self.layout, last_of(extent))
            extent = await self._extent(self.partition)
        if not extent.start <= (position := owner.position)[0] + 1 <= extent.stop:
            raise _out_of_reach(self.partition, position, extent)
        self._seek(self.partition, position)
        compared = time.monotonic()
        while owner.position == position:  # or else the replica was loaded anew
            if records := await self._fetch(self.partition):
                await self._process(log_input := _log_input(self.partition, position, records))
                position = log_input.position
            own_fault().succeeded()
            if time.monotonic() - compared > _COMPARING_SECONDS:
                compared = time.monotonic()
                await self._follow_the_lead()

    async def _follow_the_lead(self) -> None:
        try:
            strayed = await self._owner.has_strayed()
        except UnavailableError:
            return  # which the tasks that need Redis report
        if strayed:
            _log.warning(
                "this worker booked a fill otherwise than the lead, perhaps under another "
                "configuration; it takes the lead's checkpoint"
            )
            await self._owner.load(self.layout, last_of(await self._extent(self.partition)))

    def _seek(self, partition: TopicPartition, position: Offset) -> None:
        if partition != self._reading:
            self._consumer.assign([partition])
            self._reading = partition
        self._consumer.seek(partition, position[0] + 1)

    async def _fetch(self, partition: TopicPartition) -> list[ConsumerRecord]:
        fetched = await self._consumer.getmany(partition, timeout_ms=_POLL_MILLISECONDS)
        return list(fetched.get(partition, ()))

    async def _extent(self, partition: TopicPartition) -> range:
        starts = await self._consumer.beginning_offsets([partition])
        return range(starts[partition], (await self._consumer.end_offsets([partition]))[partition])


def last_of(extent: range) -> Offset:
    return (extent.stop - 1, 0) if extent else START


def _out_of_reach(partition: TopicPartition, position: Offset, extent: range) -> StateError:
    if position == START:
        return StateError(
            f"this Redis has no checkpoint for the frames that were trimmed from "
            f"{partition.topic}; give every worker the same --redis, or delete that topic "
            "to start afresh without the counts, and then replace every book's positions"
        )
    return StateError(
        f"the checkpoint is at offset {position[0]} of {partition.topic} partition "
        f"{partition.partition}, which now holds {extent.start} to {extent.stop - 1}; "
        "restore Redis and Kafka from the same moment, or start both afresh"
    )


def _log_input(
    partition: TopicPartition, after: Offset, records: Sequence[ConsumerRecord]
) -> LogInput:
    where = f"{partition.topic} partition {partition.partition} offset"
    batches = [decode_frame(each.value or b"", f"{where} {each.offset}") for each in records]
    return LogInput((records[-1].offset, 0) if records else after, batches, after)
