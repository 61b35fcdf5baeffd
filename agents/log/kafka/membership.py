"""This worker's place in the consumer group."""

import asyncio
from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass
from typing import TypeVar

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from agents.errors import UnavailableError
from agents.log.faust_internals import KafkaApp, Record
from agents.log.kafka.address import BrokerAddress

_Result = TypeVar("_Result")
_POLL_MILLISECONDS = 200
_RETRY_SECONDS = 0.2

Fetched = dict[TopicPartition, list[Record]]


class RebalancedError(Exception):
    """The assignment that a call was made under has ended."""


@dataclass(frozen=True, eq=False)
class Assignment:
    """The partitions of one generation of the group."""

    partitions: Collection[TopicPartition]

    def of(self, *topics: str) -> list[TopicPartition]:
        return sorted(each for each in self.partitions if each.topic in topics)


class Membership:
    def __init__(self, address: BrokerAddress) -> None:
        self.current: Assignment | None = None
        options = {
            **address.client_options,
            "enable_auto_commit": False,
            # A position that is gone raises, and the reader starts over and accounts for it.
            "auto_offset_reset": "none",
            "isolation_level": "read_committed",
            "fetch_max_wait_ms": 10,
            "max_partition_fetch_bytes": 2**20,
            # The shortest session that a broker allows by default; it sets the failover time.
            "session_timeout_ms": 6000,
            "heartbeat_interval_ms": 500,
            "rebalance_timeout_ms": 10_000,
            "request_timeout_ms": 15_000,
            "metadata_max_age_ms": 10_000,
            # A worker that waits for Redis is not stuck.
            "max_poll_interval_ms": 2**31 - 1,
        }
        self.app = KafkaApp(address.prefix, options, self._note)

    async def keep(self, work: Callable[[Assignment], Awaitable[None]]) -> None:
        """Run `work` anew under each assignment, and after each failure of a server."""
        while True:
            try:
                if self.current is not None:
                    await work(self.current)
            except RebalancedError:
                continue
            except (KafkaError, UnavailableError):
                await asyncio.sleep(_RETRY_SECONDS)
            await asyncio.sleep(0.01)

    async def call(
        self, assignment: Assignment, work: Callable[[AIOKafkaConsumer], Awaitable[_Result]]
    ) -> _Result:
        """Use the consumer. A rebalance resets its positions, and so voids the result."""
        self.require(assignment)
        try:
            return await self.app.with_consumer(work)
        finally:
            self.require(assignment)

    def require(self, assignment: Assignment) -> None:
        if self.current is not assignment:
            raise RebalancedError

    async def seek(self, assignment: Assignment, offsets: dict[TopicPartition, int]) -> None:
        async def seek(consumer: AIOKafkaConsumer) -> None:
            for partition, offset in offsets.items():
                consumer.seek(partition, offset)

        await self.call(assignment, seek)

    async def fetch(self, assignment: Assignment, partitions: list[TopicPartition]) -> Fetched:
        """What has arrived, after a short wait if nothing has."""
        if not partitions:  # which aiokafka takes to mean all of them
            await asyncio.sleep(_POLL_MILLISECONDS / 1000)
            self.require(assignment)
            return {}
        fetched: Fetched = await self.call(
            assignment,
            lambda consumer: consumer.getmany(*partitions, timeout_ms=_POLL_MILLISECONDS),
        )
        return fetched

    async def extent(
        self, assignment: Assignment, partitions: list[TopicPartition]
    ) -> dict[TopicPartition, range]:
        """The offsets that each partition holds."""

        async def ask(consumer: AIOKafkaConsumer) -> dict[TopicPartition, range]:
            starts = await consumer.beginning_offsets(partitions)
            ends = await consumer.end_offsets(partitions)
            return {each: range(starts[each], ends[each]) for each in partitions}

        return await self.call(assignment, ask) if partitions else {}

    def _note(self, partitions: Collection[TopicPartition] | None) -> None:
        self.current = None if partitions is None else Assignment(partitions)
