"""A consumer of someone else's topic. It joins no group, and changes nothing on the broker."""

import asyncio
import random
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaConnectionError, KafkaError, TopicAuthorizationFailedError
from aiokafka.protocol.metadata import MetadataRequest

from agents.log.client_warnings import keep_client_warnings
from agents.log.kafka.address import BrokerAddress
from agents.log.kafka.refusal import describe, explain_refusal, is_refusal
from agents.storage.dependency import honouring_cancellation
from monitor.sources.base.source import SourceError

PATIENCE_SECONDS = 5
_CONNECTING_SECONDS = 30  # the servers are tried in turn
_LEAVING_SECONDS = 2


class TopicConsumer(AIOKafkaConsumer):  # type: ignore[misc]
    """Open it with `connected`, and use it only inside `guarded`."""

    def __init__(self, address: BrokerAddress, topic: str) -> None:
        super().__init__(
            **address.client_options,
            enable_auto_commit=False,
            auto_offset_reset="none",
            isolation_level="read_committed",
            request_timeout_ms=2000 * PATIENCE_SECONDS,
            fetch_max_bytes=8 * 2**20,
            # Other requests queue behind a fetch that finds nothing.
            fetch_max_wait_ms=100,
            # aiokafka can miss the end of a fetch, and then starts the next only after this.
            consumer_timeout_ms=50,
        )
        self.address, self.topic = address, topic
        self.cluster_id: str | None = None
        self._client._metadata_update = self._update_metadata

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        keep_client_warnings()
        try:
            async with self.guarded(_CONNECTING_SECONDS):
                try:
                    await self.start()
                except KafkaConnectionError:
                    cause = await explain_refusal(self.address)
                    raise SourceError(f"{self.address.name}: {cause}") from None
            yield
        finally:
            # While the broker is away the consumer's stop hangs, or leaks a CancelledError.
            for step in (self.stop, self._client.close):
                closing = asyncio.create_task(step())
                await asyncio.wait([closing], timeout=_LEAVING_SECONDS)
                closing.cancel()

    @asynccontextmanager
    async def guarded(self, seconds: float | None = None) -> AsyncIterator[None]:
        """Turn a failure of Kafka, or its silence, into a SourceError."""
        name = self.address.name
        try:
            async with asyncio.timeout(seconds or PATIENCE_SECONDS):
                with honouring_cancellation():
                    yield
        except TopicAuthorizationFailedError:
            advice = "grant Describe and Read on it"
            raise SourceError(
                f"{name} refuses this user the topic {self.topic}; {advice}"
            ) from None
        except (KafkaError, OSError) as error:
            verb = " said" if is_refusal(error) else ":"
            raise SourceError(f"{name}{verb} {describe(error)}") from None

    async def current_partitions(self) -> list[TopicPartition]:
        if not await self._client.force_metadata_update():
            raise TimeoutError  # which is described by what the client last warned of
        if self.topic in self._client.cluster.unauthorized_topics:
            raise TopicAuthorizationFailedError(self.topic)
        if not (numbers := self.partitions_for_topic(self.topic)):
            raise SourceError(f"{self.address.name} has no topic {self.topic}")
        return [TopicPartition(self.topic, number) for number in sorted(numbers)]

    async def _update_metadata(self, cluster: Any, _topics: object) -> bool:
        """In place of aiokafka's, whose request makes a broker create the topic if it may."""
        request = MetadataRequest([self.topic], allow_auto_topic_creation=False)
        brokers = list(self._client.cluster.brokers())
        for broker in random.sample(brokers, len(brokers)):
            with suppress(KafkaError):
                answer = await self._client.send(broker.nodeId, request)
                if answer.brokers:
                    cluster.update_metadata(answer)
                    self.cluster_id = getattr(answer, "cluster_id", None)
                    return True
        return False
