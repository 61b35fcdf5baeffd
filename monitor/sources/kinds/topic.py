"""A firm's own Kafka topic of ticks or fills, in JSON or in Avro."""

import asyncio
import re
from collections.abc import AsyncIterator, Collection, Sequence
from typing import Any, Literal

from agents.log.kafka.address import BrokerAddress, parse_broker
from monitor.sources.base.items import Bad, Message
from monitor.sources.base.mapping import MappedSettings, Mapper
from monitor.sources.base.source import Gives, Source, Surroundings, require_extra
from monitor.sources.vendors.topic.registry import Registry, unframed
from riskcore.errors import SettingsError
from riskcore.times import MILLISECOND

_SHOWN = 4096  # bytes of a value that cannot be decoded
_TOMBSTONE = "its value is null, which is a tombstone and takes nothing back"
_FRAMED = Bad('not JSON, after a schema\'s id; if it is Avro, set format = "avro" and registry')


class TopicSettings(MappedSettings, frozen=True, kw_only=True, forbid_unknown_fields=True):
    topic: str
    broker: str | None = None  # default: the monitor's own
    format: Literal["json", "avro"] = "json"
    registry: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", self.topic):
            raise SettingsError("topic is one name, of letters, digits, '.', '_' and '-'")
        if self.format == "avro" and self.registry is None:
            raise SettingsError("registry is missing; Avro needs the schema registry's URL")
        if self.format == "json" and self.registry is not None:
            raise SettingsError('registry has no use for JSON; for Avro, set format = "avro"')


class Topic(Source):
    Settings = TopicSettings
    settings: TopicSettings

    def __init__(self, settings: TopicSettings, surroundings: Surroundings) -> None:
        super().__init__(settings, surroundings)
        self._address = _address(settings, surroundings)
        self._mapper = Mapper(settings)
        self._registry = None
        if settings.registry is not None:
            require_extra("fastavro", "avro")
            self._registry = Registry(settings.registry, settings.topic, surroundings.secrets)

    @property
    def gives(self) -> Collection[Gives]:
        return [self.settings.gives]

    def ticks(self) -> AsyncIterator[Message]:
        return self._read()

    def fills(self) -> AsyncIterator[Message]:
        return self._read()

    async def _read(self) -> AsyncIterator[Message]:
        from monitor.sources.vendors.topic.consumer import TopicConsumer
        from monitor.sources.vendors.topic.reader import TopicReader

        consumer = TopicConsumer(self._address, self.settings.topic)
        reader = TopicReader(consumer, self.position, self.since, self.settings.gives == "fills")
        async with consumer.connected():
            while True:
                if await reader.survey():
                    yield Message(position=reader.position, behind=reader.behind)
                behind = reader.behind
                if messages := await self._messages(await reader.take()):
                    for message in messages:
                        message.behind = behind
                    messages[-1].position, messages[-1].behind = reader.position, reader.behind
                for message in messages:
                    yield message
                await asyncio.sleep(0)  # nothing else waits while a backlog is in memory

    async def _messages(self, records: Sequence[Any]) -> list[Message]:
        """All or none, so that nothing is repeated when the registry fails."""
        values = [record.value for record in records if record.value is not None]
        contents = iter(await self._registry.decode(values) if self._registry else ())
        messages = []
        for record in records:
            key = record.key.decode(errors="backslashreplace") if record.key else None
            stamp = record.timestamp * MILLISECOND if (record.timestamp or 0) > 0 else None
            if record.value is None:
                message = Message(b"", (), _TOMBSTONE)
            elif self._registry is None:
                message = self._from_json(record.value, key, stamp)
            elif isinstance(content := next(contents), Bad):
                message = Message(record.value[:_SHOWN], [content])
            else:
                message = self._mapper.from_content(content, content, key, stamp)
            if Bad in map(type, message.records):
                place = f"{record.topic} partition {record.partition} offset {record.offset}"
                message.records = [
                    Bad(f"{place}: {each.detail}", each.reason) if isinstance(each, Bad) else each
                    for each in message.records
                ]
            messages.append(message)
        return messages

    def _from_json(self, value: bytes, key: str | None, stamp: int | None) -> Message:
        schema_id, body = unframed(value)
        if schema_id is not None:
            text = body.strip()
            if text[:1] + text[-1:] not in (b"{}", b"[]"):
                return Message(value[:_SHOWN], [_FRAMED])
        return self._mapper.from_json(body, key, stamp)


def _address(settings: TopicSettings, surroundings: Surroundings) -> BrokerAddress:
    address = own = surroundings.broker
    if settings.broker is not None:
        try:
            address = parse_broker(settings.broker)
        except ValueError as error:
            raise SettingsError(f"broker: {error}") from None
    if address is None:
        raise SettingsError(
            "broker is missing, and the monitor has none; write one such as kafka://host:9092"
        )
    # Whatever the hosts, since one cluster has many names and a loop would never end.
    if own is not None and settings.topic in own.topics:
        raise SettingsError(
            f"topic is {settings.topic}, which the monitor already reads as its own"
        )
    if password := address.security.get("sasl_plain_password"):
        surroundings.secrets.note(password, "BROKER_PASSWORD")
    return address
