"""An upgrade of Faust or aiokafka must keep every internal that agents.faust_internals uses."""

import asyncio
import inspect
from functools import cache

import aiokafka
import faust
import pytest
from aiokafka.conn import create_conn
from aiokafka.consumer.fetcher import Fetcher, FetchResult, PartitionRecords
from aiokafka.consumer.group_coordinator import GroupCoordinator
from faust.app.base import BootStrategy
from faust.transport.drivers import aiokafka as driver

from agents.log.faust_internals import BrokerlessApp, KafkaApp, hand_over
from agents.log.kafka.address import parse_broker

Thread = driver.AIOKafkaConsumerThread


@cache
def source_of(owner):
    libraries = ("faust.", "aiokafka.", "mode.")
    return "".join(
        inspect.getsource(c) for c in owner.__mro__ if c.__module__.startswith(libraries)
    )


@pytest.mark.parametrize(
    ("owner", "name", "parameters", "caller"),
    [
        (faust.App, "_create_directories", [], faust.App),
        (faust.App, "_new_consumer", [], faust.App),
        (faust.App, "_stop_consumer", [], faust.App),
        (BootStrategy, "server", [], faust.App),
        (Thread, "_create_consumer", ["loop"], Thread),
        (Thread, "on_thread_stop", [], Thread),
        (driver.Consumer, "_new_consumer_thread", [], driver.Consumer),
        (driver.Consumer, "on_partitions_revoked", ["revoked"], driver.Consumer),
        (driver.Consumer, "on_partitions_assigned", ["assigned", "generation_id"], driver.Consumer),
        (driver.Consumer, "verify_all_partitions_active", [], driver.Consumer),
    ],
)
def test_an_overridden_method_keeps_its_parameters_and_is_still_called(
    owner, name, parameters, caller
):
    assert list(inspect.signature(getattr(owner, name)).parameters)[1:] == parameters
    assert f".{name}" in source_of(caller)


@pytest.mark.parametrize(
    ("owner", "use"),
    [
        (BootStrategy, "self.enable_kafka"),
        (faust.Channel, "self._subscribers ="),
        (driver.Consumer, "self._thread ="),
        (Thread, "self.thread_loop ="),
        (Thread, "def _ensure_consumer(self)"),
        (aiokafka.AIOKafkaConsumer, "self._coordinator = GroupCoordinator("),
        (aiokafka.AIOKafkaConsumer, "self._fetcher = Fetcher("),
        (GroupCoordinator, "async def fetch_committed_offsets(self, partitions)"),
        (Fetcher, "backoff=self._prefetch_backoff"),
        (Fetcher, "self._records[tp] = FetchResult("),
        (Fetcher, "= self._get_actions_per_node(assignment)"),
        (Fetcher, "self._fetch_max_wait_ms,"),
        (Fetcher, "OffsetRequest(-1, self._isolation_level,"),
        (Fetcher, "self._fetch_task = create_task("),
        (GroupCoordinator, "self._coordination_task = create_task("),
        (GroupCoordinator, "self._heartbeat_task = create_task("),
        (GroupCoordinator, "self._commit_refresh_task = create_task("),
        (GroupCoordinator, "def check_errors(self)"),
        (GroupCoordinator, "def request_rejoin(self)"),
        (FetchResult, "self._partition_records = partition_records"),
        (PartitionRecords, "self._consumer_record(tp, record)"),
    ],
)
def test_an_attribute_that_is_reached_into_is_still_in_use(owner, use):
    assert use in source_of(owner)


def test_a_record_that_the_broker_finds_invalid_is_not_called_unknown():
    assert aiokafka.errors.for_code(87).message == "INVALID_RECORD"


def test_a_bare_connection_takes_every_security_setting():
    security = parse_broker("kafka://user:password@127.0.0.1?tls=true").security
    assert security.keys() <= inspect.signature(create_conn).parameters.keys()


async def test_the_kafka_app_builds_its_consumer_and_is_told_of_assignments():
    told = []
    app = KafkaApp("group", {}, told.append)
    await app.consumer.on_partitions_assigned({faust.types.TP("ticks", 1)})
    await app.consumer.on_partitions_revoked(set())
    assert told == [{aiokafka.TopicPartition("ticks", 1)}, None]
    assert list(app.boot_strategy.server()) == [app.consumer, app.agents]


async def test_without_a_broker_an_agent_gets_the_very_object_and_nothing_is_written(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    app, received, value = BrokerlessApp("test"), asyncio.Queue(), object()
    channel = app.channel()

    @app.agent(channel)
    async def echo(stream):
        async for each in stream:
            received.put_nowait(each)

    await app.start()
    try:
        await hand_over(channel, value)
        assert await asyncio.wait_for(received.get(), 10) is value
    finally:
        await app.stop()
    assert not list(tmp_path.iterdir())
