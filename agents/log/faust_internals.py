"""Every use of Faust and aiokafka beyond their public APIs, for the monitor's own log.

On Kafka, Faust holds the group membership on its consumer thread and runs the agents on its
topics. What it would do for each message is replaced, for it costs over 100 µs a message, commits
past an agent's exception, and overrides a seek: the transport fetches, seeks and commits itself.
"""

import asyncio
import copy
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Collection, Iterable
from typing import Any, TypeVar, cast

import aiokafka
import faust
from aiokafka import errors
from aiokafka.conn import create_conn
from aiokafka.consumer.fetcher import READ_UNCOMMITTED, FetchResult
from aiokafka.structs import OffsetAndMetadata, TopicPartition
from faust.app import base
from faust.transport.drivers import aiokafka as driver
from faust.types import ChannelT
from mode import ServiceT
from msgspec import Struct

_Result = TypeVar("_Result")
_LEAVING_SECONDS = 3  # the group drops a member that could not say goodbye soon afterwards
# How long the broker may hold a fetch that finds nothing. Other requests queue behind it.
_SHORT_FETCH_MILLISECONDS, _LONG_FETCH_MILLISECONDS = 10, 500
_HURRY_SECONDS = 1.0

# Told the partitions that this worker holds; None while the group is sharing them out.
OnAssignment = Callable[[Collection[TopicPartition] | None], None]


class Record(Struct, gc=False):
    """A fetched message. Thousands are alive at once, so they are hidden from the collector."""

    offset: int
    timestamp: int | None  # milliseconds
    value: bytes | None


class InvalidRecordError(errors.BrokerResponseError):  # type: ignore[misc]
    """A broker that validates records answers so, and aiokafka would call it unknown."""

    errno, message = 87, "INVALID_RECORD"


errors.kafka_errors.setdefault(InvalidRecordError.errno, InvalidRecordError)


async def hand_over(channel: ChannelT[Any], value: object) -> None:
    """Give a value to the agent that reads a channel or a topic, as it is."""
    # Faust drops what it is given before the agent has begun to read.
    while not (readers := _readers(channel)):  # noqa: ASYNC110
        await asyncio.sleep(0.001)
    await readers[0].queue.put(value)


def _readers(channel: Any) -> list[Any]:
    if isinstance(channel, faust.Topic):
        return [each for each in channel.app.topics if each.topics == channel.topics]
    return list(channel._subscribers)


class BrokerlessApp(faust.App):
    """An app that runs inside the monitor's event loop, and keeps nothing on disk."""

    class BootStrategy(base.BootStrategy):
        enable_kafka = False

    def __init__(self, name: str, **settings: Any) -> None:
        super().__init__(name, web_enabled=False, loop=asyncio.get_running_loop(), **settings)

    async def on_started(self) -> None:
        await super().on_started()
        self.flow_control.resume()  # otherwise it waits for table recovery for ever

    def _create_directories(self) -> None:
        """There are no tables, so there is no use for a data directory."""


class KafkaApp(BrokerlessApp):
    """`consumer_options` are aiokafka's, since Faust hard-codes a fetch wait of 1.5 s."""

    class BootStrategy(base.BootStrategy):
        def server(self) -> Iterable[ServiceT]:
            return [self.app.consumer, self.app.agents]

    def __init__(
        self, group: str, consumer_options: dict[str, Any], on_assignment: OnAssignment
    ) -> None:
        super().__init__(group, broker="kafka://")
        self.consumer_options = {**consumer_options, "group_id": group}
        self.on_assignment = on_assignment
        self.hurried_until = 0.0

    def hurry(self) -> None:
        """Keep fetches short for a moment, so that a seek or a question need not wait for one."""
        self.hurried_until = time.monotonic() + _HURRY_SECONDS

    async def join(self, topics: Iterable[str]) -> None:
        await self.consumer.subscribe(topics)

    async def with_consumer(
        self, work: Callable[[aiokafka.AIOKafkaConsumer], Awaitable[_Result]]
    ) -> _Result:
        """Run `work` on the consumer's own thread."""
        thread = cast(_Consumer, self.consumer)._thread

        async def run() -> _Result:
            return await work(thread._ensure_consumer())

        return await asyncio.wrap_future(
            asyncio.run_coroutine_threadsafe(run(), thread.thread_loop)
        )

    def _new_consumer(self) -> "_Consumer":
        return _Consumer(
            self.transport,
            callback=self.topics.on_message,
            on_partitions_revoked=self._on_partitions_revoked,
            on_partitions_assigned=self._on_partitions_assigned,
            beacon=self.beacon,
            loop=self.loop,
        )

    async def _stop_consumer(self) -> None:
        """There is no fetcher to stop, and there are no acknowledgements to wait for."""


async def committed_offsets(
    consumer: aiokafka.AIOKafkaConsumer, partitions: Iterable[TopicPartition]
) -> dict[TopicPartition, OffsetAndMetadata]:
    """The public `committed` leaves the metadata out."""
    return dict(await consumer._coordinator.fetch_committed_offsets(list(partitions)))


async def written_ends(
    consumer: aiokafka.AIOKafkaConsumer, partitions: Iterable[TopicPartition]
) -> dict[TopicPartition, int]:
    """The public `end_offsets` stops at the first open transaction, and hides what waits there."""
    fetcher = copy.copy(consumer._fetcher)
    fetcher._isolation_level = READ_UNCOMMITTED
    return dict(await fetcher.end_offsets(list(partitions), consumer._request_timeout_ms))


async def raise_group_error(consumer: aiokafka.AIOKafkaConsumer) -> None:
    """Raise KafkaError for what the group has refused, and RuntimeError if the client has died."""
    coordinator = consumer._coordinator
    for task in (consumer._fetcher._fetch_task, coordinator._coordination_task):
        if task.done():
            cause = None if task.cancelled() else task.exception()
            raise RuntimeError(
                f"Kafka's client has stopped: {cause and cause.__cause__!r}"
            ) from cause
    for task in (coordinator._heartbeat_task, coordinator._commit_refresh_task):
        if task and task.done() and not task.cancelled() and task.exception():
            coordinator.request_rejoin()  # or it would raise the same error for ever
    coordinator.check_errors()


async def log_in(host: str, port: int, security: dict[str, Any]) -> None:
    """Connect and hang up. Every public way to connect swallows the cause of a failure."""
    (await create_conn(host, port, **security)).close()


def _record(_partition: TopicPartition, parsed: Any) -> Record:
    return Record(parsed.offset, parsed.timestamp, parsed.value)


class _BareFetches(OrderedDict[TopicPartition, Any]):
    """The fetcher's buffer. Its fetches yield Records, which cost a third of ConsumerRecords."""

    def __setitem__(self, partition: TopicPartition, fetch: Any) -> None:
        if isinstance(fetch, FetchResult):
            fetch._partition_records._consumer_record = _record
        super().__setitem__(partition, fetch)


class _ConsumerThread(driver.AIOKafkaConsumerThread):
    def _create_consumer(self, loop: asyncio.AbstractEventLoop) -> aiokafka.AIOKafkaConsumer:
        return aiokafka.AIOKafkaConsumer(**cast(KafkaApp, self.app).consumer_options)

    async def on_start(self) -> None:
        await super().on_start()
        fetcher = self._ensure_consumer()._fetcher
        fetcher._records = _BareFetches()  # nothing is subscribed to yet
        # By default one partition's unread records hold up the others' next fetch for 0.1 s.
        fetcher._prefetch_backoff = 0.002
        app, plan_fetches = cast(KafkaApp, self.app), fetcher._get_actions_per_node

        def plan(assignment: Any) -> Any:
            # A fetch leaves out the partitions with unread records, which must soon get their turn.
            busy = fetcher._records or time.monotonic() < app.hurried_until
            wait = _SHORT_FETCH_MILLISECONDS if busy else _LONG_FETCH_MILLISECONDS
            fetcher._fetch_max_wait_ms = wait
            fetches, resets, timeout, *rest = plan_fetches(assignment)
            # A fetch that has just ended still counts as in flight, and nothing would end the wait.
            ended = len(fetcher._in_flight) > len(fetcher._pending_tasks)
            return fetches, resets, 0 if ended else timeout, *rest

        fetcher._get_actions_per_node = plan

    async def on_thread_stop(self) -> None:
        """While the broker is away the consumer's stop hangs, or leaks a CancelledError."""
        # Requests that are abandoned here would each be logged with a traceback.
        self.thread_loop.set_exception_handler(lambda *_: None)
        stopping = asyncio.create_task(super().on_thread_stop())
        await asyncio.wait([stopping], timeout=_LEAVING_SECONDS)
        stopping.cancel()


class _Consumer(driver.Consumer):
    def _new_consumer_thread(self) -> _ConsumerThread:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    async def on_partitions_revoked(self, revoked: Any) -> None:
        cast(KafkaApp, self.app).on_assignment(None)

    async def on_partitions_assigned(self, assigned: Any, generation_id: int = 0) -> None:
        cast(KafkaApp, self.app).on_assignment({TopicPartition(*each) for each in assigned})

    async def verify_all_partitions_active(self) -> None:
        """Faust's watchdog counts on acknowledgements, which there are none of."""
