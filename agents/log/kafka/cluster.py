"""Writing to Kafka, and looking after its topics."""

import asyncio
import zlib
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

import numpy as np
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic, RecordsToDelete
from aiokafka.errors import KafkaConnectionError, KafkaError, TopicAlreadyExistsError, for_code

from agents.log.kafka.address import BrokerAddress
from agents.log.kafka.refusal import explain_refusal
from agents.messages.bounds import LARGEST_MESSAGE
from agents.messages.control import Control, encode_control
from agents.messages.packed import pack_ticks
from agents.storage.connection import Dependency, honouring_cancellation
from riskcore.feed.ticks import Ticks

_TIMEOUT_SECONDS = 5
_LARGEST_RECORD = 16 * LARGEST_MESSAGE  # a frame can be larger than the ticks that it came from
_PACKED_TICKS = 10_000  # under the 1 MB that a topic made by someone else usually allows


class Cluster:
    def __init__(self, address: BrokerAddress) -> None:
        self.address = address
        self.health = Dependency(address.name)
        self.sources = self.shards = 0  # the partitions of the ticks and frames topics
        options = {**address.client_options, "request_timeout_ms": 2000 * _TIMEOUT_SECONDS}
        self._admin = AIOKafkaAdminClient(**options)
        # An idempotent producer keeps each partition's order through its retries.
        self._producer = AIOKafkaProducer(
            **options, enable_idempotence=True, max_request_size=_LARGEST_RECORD
        )

    @asynccontextmanager
    async def guarded(self, seconds: float | None = _TIMEOUT_SECONDS) -> AsyncIterator[None]:
        """Turn a failure of Kafka, or its silence, into an UnavailableError."""
        try:
            async with asyncio.timeout(seconds):
                with honouring_cancellation():
                    yield
        except (KafkaError, OSError) as error:
            raise self.health.failed(str(error) or "it does not answer") from error

    async def open(self) -> None:
        """Connect, and create the topics that are missing."""
        async with self.guarded(6 * _TIMEOUT_SECONDS):
            try:
                await self._admin.start()
            except KafkaConnectionError:
                raise self.health.failed(await explain_refusal(self.address)) from None
            await self._create_topics()
            await self._producer.start()
            self.sources = len(await self._producer.partitions_for(self.address.ticks_topic))
            self.shards = len(await self._producer.partitions_for(self.address.frames_topic))
        self.health.answered()

    async def close(self) -> None:
        # The producer would wait for ever to flush to a dead broker, and leave its sockets open.
        for closing in (self._admin.close, self._producer.stop, self._producer.client.close):
            with suppress(TimeoutError, KafkaError):
                await asyncio.wait_for(closing(), _TIMEOUT_SECONDS)

    async def write(
        self,
        topic: str,
        messages: Iterable[tuple[int, bytes]],
        seconds: float | None = _TIMEOUT_SECONDS,
    ) -> None:
        """Return once every replica in sync has each (partition, message)."""
        async with self.guarded(seconds):
            sends = [await self._producer.send(topic, data, partition=to) for to, data in messages]
            await asyncio.shield(asyncio.gather(*sends))

    async def write_ticks(self, ticks: Ticks) -> None:
        """Send packed ticks, each symbol to its own partition. Waits out any outage."""
        homes = np.array([zlib.crc32(name.encode()) % self.sources for name in ticks.symbols])
        messages = []
        for partition in range(self.sources):
            mine = homes[ticks.codes] == partition
            part = replace(
                ticks, codes=ticks.codes[mine], times=ticks.times[mine], prices=ticks.prices[mine]
            )
            starts = range(0, len(part), _PACKED_TICKS)
            messages += [(partition, pack_ticks(part[at : at + _PACKED_TICKS])) for at in starts]
        await self.write(self.address.ticks_topic, messages, seconds=None)

    async def signal(self, source: int, control: Control) -> None:
        await self.write(self.address.ticks_topic, [(source, encode_control(control))])

    async def trim_frames(self, shard: int, before: int) -> None:
        partition = TopicPartition(self.address.frames_topic, shard)
        async with self.guarded():
            await self._admin.delete_records({partition: RecordsToDelete(before)})

    async def _create_topics(self) -> None:
        address, existing = self.address, await self._admin.list_topics()
        replicas = min(len((await self._admin.describe_cluster())["brokers"]), 3)
        common = {
            # The broker's clock, not a producer's, says when a tick arrived.
            "message.timestamp.type": "LogAppendTime",
            "max.message.bytes": str(_LARGEST_RECORD),
            "min.insync.replicas": str(max(replicas - 1, 1)),
        }
        # Frames are deleted behind each checkpoint, and never by age.
        frames = {**common, "retention.ms": "-1", "segment.bytes": str(2 * _LARGEST_RECORD)}
        wanted = [
            NewTopic(address.ticks_topic, address.partitions, replicas, topic_configs=common),
            NewTopic(address.fills_topic, 1, replicas, topic_configs=common),
            NewTopic(address.frames_topic, address.shards, replicas, topic_configs=frames),
        ]
        if missing := [topic for topic in wanted if topic.name not in existing]:
            for name, code, *_ in (await self._admin.create_topics(missing)).topic_errors:
                if code not in (0, TopicAlreadyExistsError.errno):
                    raise for_code(code)(f"cannot create the topic {name}")
