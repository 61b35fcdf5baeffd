"""This worker's place in the consumer group."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from agents.beat import until_beat
from agents.errors import UnavailableError
from agents.faults import own_fault
from agents.log.client_warnings import last_client_warning
from agents.log.faust_internals import KafkaApp, Record, raise_group_error
from agents.log.kafka.address import BrokerAddress
from agents.log.kafka.refusal import describe
from agents.storage.dependency import Dependency

_Result = TypeVar("_Result")
_POLL_MILLISECONDS = 1000
_RETRY_SECONDS = 0.2
_WATCH_SECONDS = 1.0
_SPARE_SECONDS = 5


class Fetch(NamedTuple):
    records: list[Record]
    position: int  # every offset before it has been fetched


class RebalancedError(Exception):
    """The assignment that a call was made under has ended."""


@dataclass(frozen=True, eq=False)
class Assignment:
    """The partitions of one generation of the group."""

    partitions: Collection[TopicPartition]

    def of(self, *topics: str) -> list[TopicPartition]:
        return sorted(each for each in self.partitions if each.topic in topics)


class Membership:
    def __init__(self, address: BrokerAddress, health: Dependency) -> None:
        self.current: Assignment | None = None
        self._health = health
        self._group = address.prefix
        self._longest_join = max(address.timeouts.values()) / 1000 + _SPARE_SECONDS
        options = {
            **address.client_options,
            **address.timeouts,
            "enable_auto_commit": False,
            # A position that is gone raises, and the reader starts over and accounts for it.
            "auto_offset_reset": "none",
            "isolation_level": "read_committed",
            "consumer_timeout_ms": 1000,
            "max_partition_fetch_bytes": 2**20,
            "request_timeout_ms": round(1000 * self._longest_join),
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
            except (KafkaError, UnavailableError) as error:
                own_fault().failed(self._hindrance(error))
                await asyncio.sleep(_RETRY_SECONDS)
            await asyncio.sleep(0.01)

    async def keep_in_group(self) -> None:
        """The client parks a refusal until the next fetch, and only a member ever fetches."""
        fault, member_at = own_fault(), time.monotonic()
        while True:
            await until_beat(_WATCH_SECONDS)
            try:
                await self.app.with_consumer(raise_group_error)
            except KafkaError as error:
                fault.failed(self._hindrance(error))
                continue
            if self.current is not None:
                fault.succeeded()
            if self.current is not None or self._health.problem:
                member_at = time.monotonic()
            elif time.monotonic() - member_at > 2 * self._longest_join and not fault.problem:
                warning = last_client_warning(self._longest_join) or "it gives no reason"
                fault.begin(f"{self._health.name} has not let it join {self._group}: {warning}")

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

        self.app.hurry()
        await self.call(assignment, seek)

    async def fetch(
        self, assignment: Assignment, partitions: list[TopicPartition]
    ) -> dict[TopicPartition, Fetch]:
        """What has arrived, after a short wait if nothing has."""
        if not partitions:  # which aiokafka takes to mean all of them
            await asyncio.sleep(_POLL_MILLISECONDS / 1000)
            self.require(assignment)
            return {}

        async def fetch(consumer: AIOKafkaConsumer) -> dict[TopicPartition, Fetch]:
            records = await consumer.getmany(*partitions, timeout_ms=_POLL_MILLISECONDS)
            self.require(assignment)
            return {
                each: Fetch(records.get(each, []), await consumer.position(each))
                for each in partitions
            }

        return await self.call(assignment, fetch)

    async def extent(
        self, assignment: Assignment, partitions: list[TopicPartition]
    ) -> dict[TopicPartition, range]:
        """The offsets that each partition holds."""

        async def ask(consumer: AIOKafkaConsumer) -> dict[TopicPartition, range]:
            starts = await consumer.beginning_offsets(partitions)
            ends = await consumer.end_offsets(partitions)
            return {each: range(starts[each], ends[each]) for each in partitions}

        self.app.hurry()
        return await self.call(assignment, ask) if partitions else {}

    def _hindrance(self, error: KafkaError | UnavailableError) -> UnavailableError:
        if isinstance(error, UnavailableError):
            return error
        return self._health.hindered(f"{self._health.name} said {describe(error)}")

    def _note(self, partitions: Collection[TopicPartition] | None) -> None:
        self.current = None if partitions is None else Assignment(partitions)
