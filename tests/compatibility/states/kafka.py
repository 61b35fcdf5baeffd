"""A monitor whose state is four shards, in Redis keys and Kafka topics."""

import asyncio
import json

import redis
from aiokafka import AIOKafkaProducer

from tests.compatibility import files
from tests.compatibility.market import SYMBOLS, as_messages
from tests.compatibility.process import Monitor
from tests.compatibility.states.kafka_copy import copy_topics, restore_topics
from tests.compatibility.states.redis_copy import copy_keys, restore_keys


class KafkaSite:
    """A checkpoint names its topic, so a release keeps one `prefix` for good."""

    name = "kafka"

    def __init__(self, directory, kafka_server, redis_server, prefix):
        self._directory, self._prefix = directory, prefix
        self._broker, self._redis_url = f"127.0.0.1:{kafka_server.port}", redis_server.url

    def monitor(self, config, clock=None, variables=()):
        broker = f"kafka://{self._broker}?prefix={self._prefix}&partitions=4&shards=4"
        flags = ("--broker", broker, "--redis", self._redis_url)
        # aiokafka's C extension would date the monitor's own messages by the unshifted clock.
        variables = dict(variables) | ({"AIOKAFKA_NO_EXTENSIONS": "1"} if clock else {})
        return Monitor(self._directory, config, *flags, variables=variables, clock=clock)

    def send_ticks(self, monitor, rows):
        """Each symbol to a partition of its own."""

        async def send():
            async with AIOKafkaProducer(bootstrap_servers=self._broker) as producer:
                for partition, symbol in enumerate(SYMBOLS):
                    ticks = as_messages(row for row in rows if row[0] == symbol)
                    await producer.send_and_wait(
                        f"{self._prefix}.ticks",
                        json.dumps(ticks).encode(),
                        partition=partition,
                        timestamp_ms=monitor.now() // 10**6,
                    )

        asyncio.run(send())

    def store(self, folder):
        with redis.Redis.from_url(self._redis_url) as client:
            files.write(folder / "redis.msgpack.xz", copy_keys(client))
        topics = asyncio.run(copy_topics(self._broker, self._prefix))
        files.write(folder / "topics.msgpack.xz", topics)

    def restore(self, folder):
        with redis.Redis.from_url(self._redis_url) as client:
            restore_keys(client, files.read(folder / "redis.msgpack.xz"))
        topics = files.read(folder / "topics.msgpack.xz")
        asyncio.run(restore_topics(self._broker, self._prefix, topics))
