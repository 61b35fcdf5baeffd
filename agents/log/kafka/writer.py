"""Writing to Kafka in order, so that a refused message fails nobody else's write."""

import asyncio
import itertools
import uuid
from collections.abc import Callable, Iterable

from aiokafka import AIOKafkaProducer, errors
from aiokafka.errors import KafkaError

from agents.errors import TooLargeError
from agents.faults import own_fault
from agents.log.kafka.address import BrokerAddress
from agents.log.kafka.refusal import describe, is_refusal
from agents.log.kafka.topics import Topics
from agents.storage.dependency import Dependency

Message = tuple[int, bytes]  # a partition and a value
Divide = Callable[[bytes, int], list[bytes]]  # a value into several of at most that size

_BATCH_BYTES = 16_384
_WAVE_BYTES = 8 * 2**20
_SILENCE_SECONDS = 2.0
_RETRY_SECONDS = 0.25
_CLOSING_SECONDS = 5
_MOST_RENEWALS = 5  # in a row, for one write
_TOO_LARGE = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)
# An idempotent producer keeps each partition's order through its retries. But once one of its
# batches has failed, the broker refuses all the later ones to that partition, unwritten.
_SPENT = (errors.OutOfOrderSequenceNumber, errors.UnknownProducerId, errors.ProducerClosed)


class Writer:
    def __init__(self, address: BrokerAddress, topics: Topics, health: Dependency) -> None:
        self._address = address
        self._topics = topics
        self._health = health
        self._producer: AIOKafkaProducer | None = None
        self._starting = asyncio.Lock()
        self._retired: dict[asyncio.Task[None], AIOKafkaProducer] = {}  # until each has flushed
        # A compacted topic demands a key, and keeps one message for each.
        self._keys = map((uuid.uuid4().hex.encode() + b"-%x").__mod__, itertools.count())

    async def partitions(self, topic: str) -> int:
        return len(await (await self._current()).partitions_for(topic))

    async def write(
        self, topic: str, messages: Iterable[Message], divide: Divide, patient: bool
    ) -> None:
        """Return once every replica in sync has them. A `patient` write waits out any outage."""
        unsent, renewals = self._divided(topic, messages, divide), 0
        while unsent:
            wave, unsent = _next_wave(unsent)
            failures = await (self._send_watched if patient else self._send)(topic, wave)
            again: list[Message] = []
            for message, error in failures:
                if isinstance(error, _TOO_LARGE):
                    again += await self._smaller(topic, message, divide, error)
                elif isinstance(error, _SPENT) and renewals < _MOST_RENEWALS:
                    again.append(message)
                elif patient and not is_refusal(error):
                    own_fault().failed(self._health.hindered(self.failure(topic, error)))
                    await asyncio.sleep(_RETRY_SECONDS / len(failures))
                    again.append(message)
                else:
                    raise error
            renewals = renewals + 1 if any(isinstance(e, _SPENT) for _, e in failures) else 0
            unsent = again + unsent

    def failure(self, topic: str, error: Exception) -> str:
        return f"{self._address.name} has not taken a write to {topic}: {describe(error)}"

    async def close(self) -> None:
        if self._producer:
            self._retire(self._producer)
        if self._retired:
            await asyncio.wait(self._retired, timeout=_CLOSING_SECONDS)
        for stopping, producer in list(self._retired.items()):
            stopping.cancel()  # it would wait for ever to flush to a dead broker
            await producer.client.close()

    def _divided(self, topic: str, messages: Iterable[Message], divide: Divide) -> list[Message]:
        largest = self._topics.largest(topic)
        return [(to, part) for to, value in messages for part in divide(value, largest)]

    async def _smaller(
        self, topic: str, message: Message, divide: Divide, error: KafkaError
    ) -> list[Message]:
        size = len(message[1])
        if self._producer:  # its sequence is lost, and its batches may be too large as well
            self._retire(self._producer)
        worth_trying = await self._topics.note_too_large(topic, size)
        if worth_trying and len(parts := self._divided(topic, [message], divide)) > 1:
            return parts
        raise TooLargeError(
            f"this message of {size:,} bytes cannot be divided, and the Kafka topic {topic} takes "
            f"{self._topics.largest(topic):,} ({error.message}); raise its max.message.bytes"
        )

    async def _send_watched(
        self, topic: str, wave: list[Message]
    ) -> list[tuple[Message, KafkaError]]:
        """The client retries some failures for ever, and tells nobody."""
        sending = asyncio.create_task(self._send(topic, wave))
        try:
            while not (await asyncio.wait([sending], timeout=_SILENCE_SECONDS))[0]:
                own_fault().failed(self._health.hindered(self.failure(topic, TimeoutError())))
            return sending.result()
        finally:
            sending.cancel()

    async def _send(self, topic: str, wave: list[Message]) -> list[tuple[Message, KafkaError]]:
        """Return those that failed, in their order."""
        producer, sends = None, list[asyncio.Future[object]]()
        unsent: list[tuple[Message, KafkaError]] = []
        try:
            producer = await self._current()
            if max(to for to, _ in wave) >= len(await producer.partitions_for(topic)):
                await producer.client.force_metadata_update()  # the topic has grown
            for to, value in wave:
                sends.append(await producer.send(topic, value, next(self._keys), to))
        except KafkaError as error:
            unsent = [(message, error) for message in wave[len(sends) :]]
        results = await asyncio.shield(asyncio.gather(*sends, return_exceptions=True))
        failures = [(m, r) for m, r in zip(wave, results, strict=False) if isinstance(r, Exception)]
        if producer and any(isinstance(error, _SPENT) for _, error in failures + unsent):
            self._retire(producer)
        return [
            (m, e if isinstance(e, KafkaError) else KafkaError(e)) for m, e in failures
        ] + unsent

    async def _current(self) -> AIOKafkaProducer:
        async with self._starting:
            if self._producer is None:
                topics = self._address.ticks_topic, self._address.frames_topic
                producer = AIOKafkaProducer(
                    **self._address.client_options,
                    request_timeout_ms=10_000,
                    enable_idempotence=True,
                    max_batch_size=min(_BATCH_BYTES, *map(self._topics.largest, topics)),
                    max_request_size=2**31 - 1,  # the broker is the judge
                )
                try:
                    await producer.start()
                except BaseException:
                    self._retire(producer)
                    raise
                self._producer = producer
            return self._producer

    def _retire(self, producer: AIOKafkaProducer) -> None:
        if producer is self._producer:
            self._producer = None
        stopping = asyncio.create_task(producer.stop())
        self._retired[stopping] = producer
        stopping.add_done_callback(self._retired.pop)


def _next_wave(messages: list[Message]) -> tuple[list[Message], list[Message]]:
    """Those to send together, and the rest. None may overtake one that proves too large."""
    wave, rest, closed, room = [], [], set[int](), _WAVE_BYTES
    for to, value in messages:
        if to in closed or room <= 0:
            rest.append((to, value))
            continue
        wave.append((to, value))
        room -= len(value)
        if len(value) > _BATCH_BYTES:
            closed.add(to)
    return wave, rest
