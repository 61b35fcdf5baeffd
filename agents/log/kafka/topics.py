"""Creating the topics within what the broker allows, and reading the settings that they have."""

import logging
from collections.abc import Iterator
from itertools import product

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from agents.errors import UnavailableError
from agents.log.kafka.address import BrokerAddress
from agents.log.kafka.refusal import describe_code
from agents.messages.bounds import LARGEST_MESSAGE

_log = logging.getLogger(__name__)
_USUAL_LIMIT = 1_000_000  # bytes in a batch; Kafka's default is a little more
_OVERHEAD = 128  # of a batch that holds one message and its key
_SMALLEST_MESSAGE = 256
_SIZE_SETTINGS = ("max.message.bytes", "segment.bytes")
_REFUSED_SETTING = (errors.PolicyViolationError.errno, errors.InvalidConfigurationError.errno)

# Each setting's values, the best first.
_Wishes = dict[str, list[str]]


class Topics:
    def __init__(self, address: BrokerAddress, admin: AIOKafkaAdminClient) -> None:
        self._address = address
        self._admin = admin
        self._limits: dict[str, int] = {}

    def largest(self, topic: str) -> int:
        """The bytes that one message may have."""
        return max(self._limits.get(topic, _USUAL_LIMIT) - _OVERHEAD, _SMALLEST_MESSAGE)

    async def prepare(self, needed: list[str]) -> None:
        """Create what is missing. Only a topic that is `needed` has to exist afterwards."""
        address, existing = self._address, await self._admin.list_topics()
        replicas = min(len((await self._admin.describe_cluster())["brokers"]), 3)
        common = {
            # The broker's clock, not a producer's, says when a tick arrived.
            "message.timestamp.type": ["LogAppendTime"],
            "min.insync.replicas": [str(max(replicas - 1, 1))],
            # Room for the largest message in its batch, or else what managed clusters allow.
            "max.message.bytes": [str(2 * LARGEST_MESSAGE), str(LARGEST_MESSAGE)],
        }
        # Frames are deleted behind each checkpoint, a segment at a time, and never by age.
        frames = {**common, "retention.ms": ["-1"], "segment.bytes": [str(2**28)]}
        for name, partitions, wishes in [
            (address.ticks_topic, address.partitions, common),
            (address.fills_topic, 1, common),
            (address.frames_topic, address.shards, frames),
        ]:
            if name not in existing:
                refusal = await self._create(name, partitions, replicas, wishes)
                if refusal and name in needed:
                    raise UnavailableError(
                        f"{address.name} shows no topic {name}, and refused to create it: {refusal}"
                    )
        for name in needed:
            self._warn_of(name, await self._read_settings(name))

    async def note_too_large(self, topic: str, size: int) -> bool:
        """The broker has refused a message. Return whether smaller parts are worth a try."""
        if size <= self.largest(topic):  # its limit has fallen, or was never known
            await self._read_settings(topic)
        if size <= self.largest(topic):
            self._limits[topic] = size // 2
        return size > self.largest(topic)

    async def _create(self, name: str, partitions: int, replicas: int, wishes: _Wishes) -> str:
        """Return why it was refused, if it was."""
        reasons: list[str] = []
        for settings in _compromises(wishes):
            topic = NewTopic(name, partitions, replicas, topic_configs=settings)
            [(_, code, *words)] = (await self._admin.create_topics([topic])).topic_errors
            if code == 0 and reasons:
                given_up = [key for key, values in wishes.items() if settings.get(key) != values[0]]
                instead = (f"{key}={settings.get(key, 'its default')}" for key in given_up)
                _log.warning(
                    "created %s with %s, for the broker said %s",
                    *(name, ", ".join(instead), reasons[0]),
                )
            if code in (0, errors.TopicAlreadyExistsError.errno):
                return ""
            reasons.append(describe_code(code, *words))
            if code not in _REFUSED_SETTING:
                break
        return reasons[-1]

    async def _read_settings(self, topic: str) -> dict[str, str] | str:
        """Or else why they cannot be read."""
        resource = ConfigResource(ConfigResourceType.TOPIC, topic)
        [response] = await self._admin.describe_configs([resource])
        [(code, words, _, _, entries)] = response.resources
        if code:
            return describe_code(code, words)
        settings = {name: value or "" for name, value, *_ in entries}
        sizes = [int(settings[key]) for key in _SIZE_SETTINGS if settings.get(key, "").isdigit()]
        self._limits[topic] = min(*sizes, 2 * LARGEST_MESSAGE) if sizes else _USUAL_LIMIT
        return settings

    def _warn_of(self, topic: str, settings: dict[str, str] | str) -> None:
        if isinstance(settings, str):
            # A topic that was only just created may not have reached this broker yet.
            if not settings.startswith(errors.UnknownTopicOrPartitionError.message):
                _log.warning(
                    "cannot read the settings of %s, so messages are kept under 1 MB: %s",
                    *(topic, settings),
                )
        elif (
            "compact" in settings.get("cleanup.policy", "") and topic != self._address.frames_topic
        ):
            _log.warning(
                "%s is compacted, so while the monitor is behind or stopped, Kafka may drop all "
                "but the last message of each key; give each message a key of its own, or set "
                "cleanup.policy=delete",
                topic,
            )


def _compromises(wishes: _Wishes) -> Iterator[dict[str, str]]:
    """Every choice of settings, beginning with those that give up the least."""
    choices = product(*(enumerate([*values, None]) for values in wishes.values()))
    for choice in sorted(choices, key=lambda each: sum(rank for rank, _ in each)):
        yield {key: value for key, (_, value) in zip(wishes, choice, strict=True) if value}
