"""A Kafka cluster as the monitor and `tailwatch feed` use it, apart from reading."""

import asyncio
import logging
import zlib
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

import numpy as np
from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, RecordsToDelete
from aiokafka.errors import KafkaConnectionError, KafkaError

from agents.faults import own_fault
from agents.log.kafka.address import BrokerAddress
from agents.log.kafka.division import divide_input
from agents.log.kafka.refusal import describe, explain_refusal, is_refusal
from agents.log.kafka.topics import Topics
from agents.log.kafka.writer import Message, Writer
from agents.messages.control import Control, encode_control
from agents.messages.frames import divide_frame
from agents.messages.packed import pack_ticks
from agents.storage.dependency import Dependency, honouring_cancellation
from riskcore.feed.ticks import Ticks

_log = logging.getLogger(__name__)
_TIMEOUT_SECONDS = 5
_PACKED_TICKS = 10_000
_TRIMS_BEFORE_WARNING = 3


class Cluster:
    def __init__(self, address: BrokerAddress) -> None:
        self.address = address
        self.health = Dependency(address.name)
        self.sources = self.shards = 0  # the partitions of the ticks and frames topics
        self._admin = AIOKafkaAdminClient(
            **address.client_options, request_timeout_ms=2000 * _TIMEOUT_SECONDS
        )
        self._topics = Topics(address, self._admin)
        self._writer = Writer(address, self._topics, self.health)
        self._failed_trims, self._warned_of_trims = 0, False

    @asynccontextmanager
    async def guarded(self, seconds: float | None = _TIMEOUT_SECONDS) -> AsyncIterator[None]:
        """Turn a failure of Kafka, or its silence, into an UnavailableError."""
        try:
            async with _within(seconds):
                yield
        except (KafkaError, OSError) as error:
            if is_refusal(error):
                raise self.health.hindered(f"{self.health.name} said {describe(error)}") from error
            raise self.health.failed(describe(error)) from error

    async def open(self, only_ticks: bool = False) -> None:
        """Connect, and create the topics that are missing."""
        address = self.address
        async with self.guarded(6 * _TIMEOUT_SECONDS):
            try:
                await self._admin.start()
            except KafkaConnectionError:
                raise self.health.failed(await explain_refusal(address)) from None
            await self._topics.prepare([address.ticks_topic] if only_ticks else address.topics)
            self.sources = await self._writer.partitions(address.ticks_topic)
            if not only_ticks:
                self.shards = await self._writer.partitions(address.frames_topic)
        self.health.answered()

    async def close(self) -> None:
        with suppress(TimeoutError, KafkaError):  # a dead broker needs no goodbye
            await asyncio.wait_for(self._admin.close(), _TIMEOUT_SECONDS)
        await self._writer.close()

    async def write(self, topic: str, messages: Iterable[Message], patient: bool = False) -> None:
        """Return once every replica in sync has them. A `patient` write waits out any outage.

        A failed write never counts as an outage: that is for the probe to find.
        """
        divide = divide_frame if topic == self.address.frames_topic else divide_input
        try:
            async with _within(None if patient else _TIMEOUT_SECONDS):
                await self._writer.write(topic, messages, divide, patient)
        except (KafkaError, OSError) as error:
            raise self.health.hindered(self._writer.failure(topic, error)) from error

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
        await self.write(self.address.ticks_topic, messages, patient=True)
        own_fault().succeeded()

    async def signal(self, source: int, control: Control) -> None:
        await self.write(self.address.ticks_topic, [(source, encode_control(control))])

    async def trim_frames(self, shard: int, before: int) -> None:
        """This only saves disk, so a failure is no fault. The next checkpoint tries again."""
        partition = TopicPartition(self.address.frames_topic, shard)
        try:
            async with _within(_TIMEOUT_SECONDS):
                await self._admin.delete_records({partition: RecordsToDelete(before)})
            self._failed_trims = 0
        except (KafkaError, OSError) as error:
            self._failed_trims += 1
            lasting = is_refusal(error) or self._failed_trims >= _TRIMS_BEFORE_WARNING
            if lasting and not self._warned_of_trims:
                self._warned_of_trims = True
                _log.warning(
                    "cannot delete the records of %s that checkpoints have passed, so it grows "
                    "unless its retention limits it: %s",
                    *(partition.topic, describe(error)),
                )


@asynccontextmanager
async def _within(seconds: float | None) -> AsyncIterator[None]:
    async with asyncio.timeout(seconds):
        with honouring_cancellation():
            yield
