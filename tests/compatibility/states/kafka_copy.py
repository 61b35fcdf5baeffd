"""A prefix's Kafka topics, and its consumer group's offsets, as plain values."""

from contextlib import asynccontextmanager

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic, RecordsToDelete

# Records keep their own times, and the broker's clock neither deletes nor refuses any.
_TIMELESS = {
    "message.timestamp.type": "CreateTime",
    "message.timestamp.after.max.ms": str(2**63 - 1),
    "retention.ms": "-1",
}


async def copy_topics(broker, prefix):
    """For each topic, a list of its partitions."""
    async with _admin(broker) as admin:
        names = [name for name in await admin.list_topics() if name.startswith(f"{prefix}.")]
        counts = {t["topic"]: len(t["partitions"]) for t in await admin.describe_topics(names)}
        committed = await admin.list_consumer_group_offsets(prefix)
    async with AIOKafkaConsumer(bootstrap_servers=broker) as consumer:
        return {
            name: [await _copy(consumer, TopicPartition(name, n), committed) for n in range(count)]
            for name, count in sorted(counts.items())
        }


async def restore_topics(broker, prefix, topics):
    partitions = {
        TopicPartition(name, number): stored
        for name, each in topics.items()
        for number, stored in enumerate(each)
    }
    async with _admin(broker) as admin:
        await admin.create_topics(
            [NewTopic(name, len(each), 1, topic_configs=_TIMELESS) for name, each in topics.items()]
        )
        async with AIOKafkaProducer(bootstrap_servers=broker, enable_idempotence=True) as producer:
            for (topic, number), stored in partitions.items():
                # Offsets cannot be chosen, so those that were trimmed are filled and trimmed again.
                for time, key, value in [[0, None, b""]] * stored["start"] + stored["records"]:
                    await producer.send_and_wait(topic, value, key, number, time)
        if trimmed := {p: RecordsToDelete(s["start"]) for p, s in partitions.items() if s["start"]}:
            await admin.delete_records(trimmed)
    group = {"group_id": prefix, "enable_auto_commit": False}
    async with AIOKafkaConsumer(bootstrap_servers=broker, **group) as consumer:
        consumer.assign(list(partitions))
        await consumer.commit(
            {
                p: tuple(stored["committed"])
                for p, stored in partitions.items()
                if stored["committed"]
            }
        )


async def _copy(consumer, partition, committed):
    consumer.assign([partition])
    start = (await consumer.beginning_offsets([partition]))[partition]
    end = (await consumer.end_offsets([partition]))[partition]
    consumer.seek(partition, start)
    records = [await consumer.getone() for _ in range(start, end)]
    return {
        "start": start,
        "records": [[each.timestamp, each.key, each.value] for each in records],
        "committed": list(committed.get(partition, ())),  # the offset and its metadata
    }


@asynccontextmanager
async def _admin(broker):
    admin = AIOKafkaAdminClient(bootstrap_servers=broker)
    await admin.start()
    try:
        yield admin
    finally:
        await admin.close()
