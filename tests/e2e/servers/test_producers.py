"""Whatever a standard producer writes is read, or refused with a hint."""

import json
import time

from confluent_kafka import Consumer, TopicPartition

from tests.support.monitor_process import eventually
from tests.support.order_desk import check, entries, fill, held, open_market

CONFLUENT_FRAMING = b"\x00\x00\x00\x00\x07"  # a zero, and the id of a schema


def a_fill(identifier, quantity=1, key=None):
    return key, json.dumps(fill(identifier, "free", "B", quantity)).encode()


def a_tick():
    return b"A", json.dumps({"symbol": "A", "timestamp": time.time_ns(), "price": 100}).encode()


def assert_holds(worker, quantity):
    eventually(lambda: held(worker, "free").get("B") == quantity)


def assert_caught_up(worker):
    eventually(lambda: worker.metric("tailwatch_consumer_lag_messages") == 0, 10)
    assert worker.metric("tailwatch_lost_messages_total") == 0
    assert check(worker.ready(), "risky", "A", 1)["decision"] == "allow"


def test_every_compression_framing_and_null_value(desk):
    worker = open_market(desk.add_worker())
    ticks = worker.metric("tailwatch_ticks_total")
    for done, codec in enumerate(["gzip", "snappy", "lz4", "zstd"], 1):
        producer = desk.producer({"compression.type": codec, "linger.ms": 200})
        desk.produce([a_tick() for _ in range(50)], "ticks", producer)
        desk.produce([a_fill(f"{codec}-{n}") for n in range(50)], "fills", producer)
        assert_holds(worker, 50 * done)
    eventually(lambda: worker.metric("tailwatch_ticks_total") == ticks + 200)

    nulls = [(b"gzip-0", None)] * 3
    desk.produce([*nulls, (None, CONFLUENT_FRAMING + a_fill("framed")[1]), *nulls], "fills")
    desk.produce([(b"A", None), (b"A", CONFLUENT_FRAMING + a_tick()[1])])
    assert_holds(worker, 201)
    eventually(lambda: worker.metric("tailwatch_ticks_total") == ticks + 201)
    assert worker.log.count(".fills has messages with a null value") == 1
    assert entries(worker, "tailwatch:rejected") == []

    desk.produce([(b"A", CONFLUENT_FRAMING + b"\x02A\x00\x00\x00\x00\x00\x00Y@")])
    [rejected] = eventually(lambda: entries(worker, "tailwatch:rejected"))
    assert "Avro" in rejected["detail"]
    assert_caught_up(worker)


def test_only_committed_transactions_count_and_their_markers_are_no_lag(desk):
    worker = open_market(desk.add_worker())
    producer = desk.producer({"transactional.id": desk.prefix})
    producer.init_transactions(60)
    for name, quantity, end in [
        ("first", 1, producer.commit_transaction),
        ("aborted", 10, producer.abort_transaction),
        ("second", 100, producer.commit_transaction),
        ("aborted last", 1000, producer.abort_transaction),
    ]:
        producer.begin_transaction()
        desk.produce([a_fill(name, quantity)], "fills", producer)
        desk.produce([a_tick()], "ticks", producer)
        end(60)
    assert_holds(worker, 101)
    assert_caught_up(worker)

    # An open transaction holds back every later fill, other producers' too.
    producer.begin_transaction()
    desk.produce([a_fill("slow", 2)], "fills", producer)
    desk.produce([a_fill("held back", 4)], "fills")
    eventually(lambda: "behind a transaction that is still open" in worker.problems())
    assert check(worker, "risky", "A", 1)["decision"] == "deny"
    assert worker.metric("tailwatch_consumer_lag_messages") >= 2
    eventually(lambda: "transaction" in (worker.request("/books/risky")[1]["reason"] or ""))
    producer.commit_transaction(60)
    assert_holds(worker.ready(), 107)

    assert worker.stop() == 0
    worker = desk.add_worker().ready()
    assert held(worker, "free")["B"] == 107
    assert_caught_up(worker)


def test_fills_that_another_worker_cannot_read_deny_new_risk_on_every_worker(desk):
    workers = open_market(desk.add_worker()), desk.add_worker()
    for each in workers[::-1]:
        each.ready()
    producer = desk.producer({"transactional.id": desk.prefix})
    producer.init_transactions(60)
    producer.begin_transaction()
    desk.produce([a_fill("slow")], "fills", producer)
    desk.produce([a_fill("held back", 4)], "fills")
    eventually(lambda: all("catching up" in each.problems() for each in workers), 12)
    producer.abort_transaction(60)
    for each in workers:
        assert_holds(each.ready(), 4)


def kept_offsets(site, topic):
    settings = {"group.id": "looking", "enable.partition.eof": True}
    consumer = Consumer({"bootstrap.servers": f"127.0.0.1:{site.kafka.port}", **settings})
    consumer.assign([TopicPartition(f"{site.prefix}.{topic}", 0, 0)])
    offsets = []
    while not (message := consumer.poll(30)).error():
        offsets.append(message.offset())
    consumer.close()
    return offsets


def test_compacted_topics_take_its_writes_and_their_gaps_are_neither_lag_nor_loss(desk):
    eager = {"cleanup.policy": "compact", "segment.ms": 100, "min.cleanable.dirty.ratio": 0.01}
    desk.create_topic("ticks", settings=eager)
    desk.create_topic("fills", settings=eager)
    for number in range(6):  # a producer that repeats itself
        desk.produce([a_fill(f"f{number // 3}", key=b"%d" % (number // 3))], "fills")
        time.sleep(0.15)
    desk.produce([a_fill("last", key=b"last")], "fills")
    eventually(lambda: kept_offsets(desk, "fills") == [2, 5, 6], every=0.5)
    worker = open_market(desk.add_worker())
    assert worker.request("/fills", fill("posted", "free", "B", 10))[0] in (200, 202)
    assert_holds(worker, 13)
    assert_caught_up(worker)
    assert worker.log.count("is compacted") == 2
