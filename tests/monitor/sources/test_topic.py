"""The `kafka` kind of source, driven directly against a real broker."""

import asyncio
import json
import time
from contextlib import aclosing, asynccontextmanager
from decimal import Decimal
from types import SimpleNamespace
from urllib.parse import quote

import msgspec
import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions

from agents.log.kafka.address import parse_broker
from monitor.sources.base.items import Bad, Fill, Tick
from monitor.sources.base.source import SourceError, Surroundings
from monitor.sources.kinds.topic import Topic, TopicSettings
from monitor.sources.vendors.topic import consumer as topic_consumer
from monitor.sources.vendors.topic import reader as topic_reader
from riskcore.errors import SettingsError
from riskcore.times import MILLISECOND
from tests.support.monitor_process import eventually
from tests.support.servers.kafka_server import PASSWORD, USER, KafkaServer
from tests.support.servers.kafka_site import Site
from tests.support.servers.managed_kafka import grant
from tests.support.servers.redis_server import free_port
from tests.support.servers.schema_registry import SchemaRegistry

START = time.time_ns() // MILLISECOND - 3_600_000
# Idempotence keeps the order too, but costs each producer half a second.
IN_ORDER = {"enable.idempotence": False, "max.in.flight": 1}
OWN = Surroundings(broker=parse_broker("kafka://127.0.0.1:1?prefix=risk"))


def built(surroundings=OWN, **settings):
    return Topic(msgspec.convert({"kind": "kafka"} | settings, TopicSettings), surroundings)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"topic": "a,b"}, "topic is one name"),
        ({"topic": "risk.fills"}, "already reads as its own"),
        ({"topic": "risk.ticks", "broker": "kafka://localhost:1"}, "already reads as its own"),
        ({"broker": "localhost:1"}, "broker: the broker is not a URL"),
        ({"format": "avro"}, "registry is missing"),
        ({"registry": "http://localhost:1"}, 'set format = "avro"'),
        ({"format": "avro", "registry": "localhost:1"}, "registry is not a URL"),
        ({"surroundings": Surroundings()}, "broker is missing, and the monitor has none"),
    ],
)
def test_wrong_settings_are_refused_with_the_cause(settings, cause):
    with pytest.raises((SettingsError, msgspec.ValidationError), match=cause):
        built(**{"topic": "oms"} | settings)


def test_only_avro_needs_the_extra(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)

    assert built(topic="oms").gives == ["ticks"]
    with pytest.raises(SettingsError, match=r"tailwatch\[avro\]"):
        built(topic="oms", format="avro", registry="http://localhost:1")


def test_the_brokers_password_is_noted_as_a_secret():
    built(surroundings := Surroundings(), topic="oms", broker="kafka://me:p%40ssword@localhost:1")

    assert surroundings.secrets.hidden("p@ssword") == "${BROKER_PASSWORD}"


async def test_an_unreachable_broker_is_an_error():
    source = built(topic="oms", broker=f"kafka://127.0.0.1:{free_port()}")

    with pytest.raises(SourceError, match="cannot connect: Connection refused"):
        await anext(source.ticks())


@pytest.fixture(scope="module")
def own_kafka_server(tmp_path_factory):
    """Like many a firm's, it checks rights and creates any topic that a client asks about."""
    settings = {
        "auto.create.topics.enable": "true",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    server = KafkaServer(tmp_path_factory.mktemp("kafka"), settings)
    server.start()
    yield server
    server.kill()


class Firm(Site):
    """One topic, and the sources that read it."""

    def __init__(self, kafka):
        super().__init__(None, kafka, SimpleNamespace(url=None))
        self.topic = f"{self.prefix}.oms"

    def create(self, partitions=1, settings=None):
        self.create_topic("oms", partitions, settings)

    def delete(self):
        self.admin.delete_topics([self.topic])[self.topic].result(30)
        eventually(lambda: not self.exists())

    def exists(self):
        return self.topic in self.admin.list_topics(timeout=30).topics

    def trim(self, before):
        for done in self.admin.delete_records([TopicPartition(self.topic, 0, before)]).values():
            done.result(30)

    def send(self, values, partition=0, at=None, key=None, producer=None):
        """`at` has each one's milliseconds after START."""
        producer = self.producer(IN_ORDER) if producer is None else producer
        for index, value in enumerate(values):
            value = json.dumps(value) if isinstance(value, dict) else value
            stamp = 0 if at is None else START + at[index]
            producer.produce(self.topic, value, key, partition=partition, timestamp=stamp)
        assert producer.flush(30) == 0

    def source(self, position=None, since=0, **settings):
        settings = {"topic": self.topic, "broker": self.kafka.url, "gives": "fills"} | settings
        source = built(**settings)
        source.position, source.since = position, (START + since) * MILLISECOND
        return source


@pytest.fixture
def firm(own_kafka_server, monkeypatch):
    monkeypatch.setattr(topic_reader, "_SURVEY_SECONDS", 0.1)
    return Firm(own_kafka_server)


def fills(*numbers):
    return [{"id": n, "book": "desk", "symbol": "SPY", "quantity": 1, "price": 2} for n in numbers]


class Reading:
    """Keeps the source's position as the framework does."""

    def __init__(self, source, stream):
        self._source, self._stream, self.messages = source, stream, []

    @property
    def records(self):
        return [record for message in self.messages for record in message.records]

    @property
    def ids(self):
        return [int(record.id) for record in self.records if isinstance(record, Fill)]

    async def until(self, condition):
        async with asyncio.timeout(30):
            while True:
                self.messages.append(message := await anext(self._stream))
                if message.position is not None:
                    self._source.position = json.loads(json.dumps(message.position))
                if condition(message):
                    return self

    async def caught_up(self):
        return await self.until(lambda message: not message.behind)

    async def fails(self, cause):
        with pytest.raises(SourceError, match=cause):
            await self.until(lambda _: False)


@asynccontextmanager
async def reading(source):
    async with aclosing(getattr(source, source.gives[0])()) as stream:
        yield Reading(source, stream)


async def backlog(source):
    async with reading(source) as read:
        return await read.caught_up()


async def test_a_first_start_reads_from_since_and_a_second_from_its_position(firm):
    firm.create(3)
    firm.send(fills(1, 2, 3), 0, at=[10, 20, 30])
    firm.send(fills(4), 1, at=[19])
    source = firm.source(since=20)

    first = await backlog(source)
    firm.send(fills(5), 1, at=[1])  # by a producer whose clock is slow
    firm.send(fills(6), 2)
    second = await backlog(source)

    assert first.messages[0].position["offsets"] == {"0": 1, "1": 1, "2": 0}
    assert (first.ids, second.ids) == ([2, 3], [5, 6])
    assert not firm.admin.list_consumer_groups().result(30).valid


async def test_the_position_of_another_topic_is_not_used(firm):
    firm.create()
    firm.send(fills(1, 2))

    assert (await backlog(firm.source({"topic": "old", "offsets": {"0": 1}}))).ids == [1, 2]


async def test_a_backlog_comes_in_order_of_time_and_resumes_from_any_position(firm):
    firm.create(3)
    # The padding makes one partition take several fetches, while the others arrive in one.
    times = {0: range(0, 6000, 2), 1: range(1, 6000, 4), 2: range(5003, 6000, 4)}
    producer = firm.producer()  # only idempotence keeps the order if a new topic refuses a batch
    for partition, at in times.items():
        tick = {"symbol": "SPY", "price": 1, "padding": "x" * (1000 if partition == 0 else 0)}
        firm.send([tick] * len(at), partition, at=at, producer=producer)
    source = firm.source(gives="ticks")

    async with reading(source) as first:
        await first.until(lambda message: message.position and len(first.messages) > 2000)
    rest = await backlog(source)

    stamps = [tick.timestamp // MILLISECOND - START for tick in first.records + rest.records]
    assert stamps == sorted(each for at in times.values() for each in at)
    assert rest.records


async def test_other_tasks_run_while_a_backlog_is_read(firm):
    firm.create()
    firm.send(fills(*range(5000)))
    seen = set()

    async def watch():
        while True:
            seen.add(len(read.messages))
            await asyncio.sleep(0)

    async with reading(firm.source()) as read:
        await read.until(lambda message: message.records)
        watching = asyncio.create_task(watch())
        await read.caught_up()
        watching.cancel()

    assert len(seen) >= 9


async def test_it_is_behind_when_it_trails_and_not_when_fills_merely_arrive(firm, monkeypatch):
    firm.create()
    async with reading(firm.source()) as read:
        await read.caught_up()
        monkeypatch.setattr(topic_reader, "_TRAILING_SECONDS", 60)
        firm.send(fills(*range(1200)))
        await asyncio.sleep(0.1)  # so that a survey sees them unread
        await read.until(lambda _: len(read.ids) == 1200)
        assert not any(message.behind for message in read.messages)

        monkeypatch.setattr(topic_reader, "_TRAILING_SECONDS", 0.2)
        read.messages.clear()
        firm.send(fills(*range(1200)))
        await asyncio.sleep(0.3)
        await read.caught_up()

    assert len(read.ids) == 1200


async def test_aborted_fills_and_markers_are_neither_read_nor_missed(firm):
    firm.create()
    producer = firm.producer({"transactional.id": firm.prefix})
    producer.init_transactions(30)
    for number in (1, 2, 3, 4):
        producer.begin_transaction()
        firm.send(fills(number), producer=producer)
        (producer.commit_transaction if number % 2 else producer.abort_transaction)(30)
    source = firm.source()

    async with reading(source) as read:
        await read.until(lambda m: source.position["offsets"] == {"0": 8} and not m.behind)
    firm.trim(8)

    assert read.ids == [1, 3]
    assert (await backlog(source)).ids == []


async def test_a_transaction_that_stays_open_holds_later_fills_back_and_so_is_behind(
    firm, monkeypatch
):
    monkeypatch.setattr(topic_reader, "_OPEN_SECONDS", 0.3)
    firm.create()
    producer = firm.producer({"transactional.id": firm.prefix})
    producer.init_transactions(30)
    async with reading(firm.source()) as read:
        await read.caught_up()
        producer.begin_transaction()
        firm.send(fills(1), producer=producer)
        firm.send(fills(2))
        await read.until(lambda message: message.behind)
        assert read.ids == []
        producer.abort_transaction(30)
        await read.until(lambda message: read.ids == [2] and not message.behind)


async def test_a_new_partition_is_read_from_its_first_record(firm):
    firm.create()
    firm.send(fills(1))
    async with reading(firm.source()) as read:
        await read.caught_up()
        firm.admin.create_partitions([NewPartitions(firm.topic, 2)])[firm.topic].result(30)
        eventually(lambda: len(firm.admin.list_topics().topics[firm.topic].partitions) == 2)
        firm.send(fills(2), 1)
        firm.send(fills(3), 0)
        await read.until(lambda _: len(read.ids) == 3)

    assert sorted(read.ids) == [1, 2, 3]


async def test_each_odd_value_says_what_it_is_and_spoils_no_other(firm):
    firm.create()
    framed = b"\0\0\0\0\7" + b'{"price": 3}'
    firm.send([b"{", None, b"\0\0\0\0\7\2a", framed], at=range(4), key="SPY")

    read = await backlog(firm.source(gives="ticks", fields={"symbol": "$key"}))

    broken, avro, tick = read.records
    assert broken.detail.startswith(f"{firm.topic} partition 0 offset 0: not JSON")
    assert "offset 2: not JSON, after a schema's id; if it is Avro, set format" in avro.detail
    assert tick == Tick("SPY", (START + 3) * MILLISECOND, 3)
    assert ["tombstone" in each.passed for each in read.messages if each.passed] == [True]


async def test_avro_waits_for_a_failing_registry_and_then_loses_nothing(firm):
    types = {
        "symbol": "string",
        "price": {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2},
        "timestamp": {"type": "long", "logicalType": "timestamp-millis"},
    }
    fields = [{"name": name, "type": kind} for name, kind in types.items()]
    firm.create()
    with SchemaRegistry() as registry:
        write = registry.serializer(firm.topic, {"type": "record", "name": "T", "fields": fields})
        value = write({"symbol": "SPY", "price": Decimal("167.41"), "timestamp": START})
        firm.send([value[:-2], value])
        source = firm.source(gives="ticks", format="avro", registry=registry.url)
        registry.failures.append((503, {}))

        async with reading(source) as failed:
            await failed.fails("503")
        read = await backlog(source)

    bad, tick = read.records
    assert not failed.records
    assert isinstance(bad, Bad)
    assert "offset 0: not Avro of schema 1: it is cut short" in bad.detail
    assert tick == Tick("SPY", START, "167.41")
    assert read.messages[-1].raw == {"symbol": "SPY", "price": "167.41", "timestamp": START}


def trimmed(firm, _position):
    firm.send(fills(3, 4))
    firm.trim(3)


def made_anew(firm, _position):
    firm.delete()
    firm.create()
    firm.send(fills(4))


def moved(firm, position):
    trimmed(firm, position)
    position["cluster"] = "another"


@pytest.mark.parametrize(
    ("lose", "cause"),
    [(trimmed, "deleted offsets 2 to 2 of"), (made_anew, "made anew"), (moved, "another cluster")],
)
async def test_a_loss_stops_fills_until_since_is_set_and_does_not_stop_ticks(firm, lose, cause):
    firm.create()
    firm.send(fills(1, 2))
    await backlog(source := firm.source())
    lose(firm, source.position)

    async with reading(source) as read:
        await read.fails(f"{cause}.*replace the books' positions, and set `since`")
    ticks = await backlog(firm.source(source.position, gives="ticks", fields={"price": "id"}))

    assert not read.messages
    assert [tick.price for tick in ticks.records] == [4]
    assert (await backlog(firm.source())).ids == [4]


async def test_fills_that_are_deleted_under_a_slow_reader_are_an_error(firm):
    firm.create()
    firm.send([each | {"padding": "x" * 2000} for each in fills(*range(2500))])
    async with reading(firm.source()) as read:
        await read.until(lambda message: message.records)
        firm.trim(2499)
        await read.fails("Kafka deleted offsets")

    assert read.ids == list(range(len(read.ids)))


async def test_a_missing_or_deleted_topic_is_an_error_and_is_not_created(firm):
    async with reading(firm.source()) as read:
        await read.fails(f"has no topic {firm.topic}")
    firm.create()  # which fails if it exists
    async with reading(firm.source()) as read:
        await read.caught_up()
        firm.delete()
        await asyncio.sleep(0.3)  # for the fetcher to miss it, and ask
        await read.fails(f"has no topic {firm.topic}")

    assert not firm.exists()


async def test_a_login_needs_its_password_and_only_the_right_to_read(firm):
    def logged_in(password):
        login = f"{USER}:{quote(password, safe='')}@127.0.0.1:{firm.kafka.sasl_tls_port}"
        return firm.source(broker=f"kafka://{login}?sasl=SCRAM-SHA-256&ca={firm.kafka.ca}")

    firm.create()
    firm.send(fills(1))
    async with reading(logged_in("wrong")) as read:
        await read.fails("refused the user name or the password")
    async with reading(logged_in(PASSWORD)) as read:
        await read.fails("grant Describe and Read")
    grant(firm, ("Describe", "PREFIX.oms"))
    async with reading(logged_in(PASSWORD)) as read:
        await read.fails("grant Describe and Read")
    grant(firm, ("Read", "PREFIX.oms"))

    assert (await backlog(logged_in(PASSWORD))).ids == [1]


async def test_a_broker_that_answers_but_delivers_nothing_is_an_error(firm, monkeypatch):
    firm.create()
    firm.send(fills(1))
    monkeypatch.setattr(topic_consumer.TopicConsumer, "getmany", lambda *_, **__: nothing())
    monkeypatch.setattr(topic_reader, "PATIENCE_SECONDS", 0.1)

    async with reading(firm.source()) as read:
        await read.fails(f"does not deliver offset 0 of {firm.topic} partition 0")

    assert all(message.behind for message in read.messages)


async def nothing():
    await asyncio.sleep(0.05)
    return {}


async def test_a_quiet_topic_gives_signs_of_life_until_its_broker_is_silent(firm, monkeypatch):
    firm.create()
    others = asyncio.all_tasks()
    async with reading(firm.source()) as read:
        await read.until(lambda _: len(read.messages) == 3)
        monkeypatch.setattr(topic_consumer, "PATIENCE_SECONDS", 0.5)
        with firm.kafka.paused():
            await read.fails("does not answer")

    assert len(read.messages) == 3
    assert asyncio.all_tasks() == others
