"""Workers on a real Kafka broker give the backtest's figures, however the ticks come."""

import asyncio
import json
import signal
import time

import numpy as np
import pytest
from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, RecordsToDelete

from riskcore.times import MINUTE
from tests.support import chaos
from tests.support.markets import disordered_ticks, rows_of, ticks_of
from tests.support.monitor_process import counts, eventually, write_prices
from tests.support.servers.kafka_site import Trickle, exported_books

SMALL_DESK = """
bars = ["1m"]
model = { window = 120, min_bars = 100 }
feed = { idle_after = "1s" }
books.alpha.positions = { A = 10, B = -5 }
books.delta.positions = { B = 3, C = 4 }
books.gamma.positions = { A = -1, C = 2 }
books.omega.positions = { C = 7 }
"""


@pytest.fixture
def small_market(site, tmp_path):
    """Ticks in time order, some at the same instant, and the backtest's figures for them."""
    site.config = tmp_path / "small.toml"
    site.config.write_text(SMALL_DESK)
    rows = sorted(rows_of(disordered_ticks(400)), key=lambda row: row[1])
    file = write_prices(tmp_path / "small.csv", ticks_of(*rows))
    return rows, chaos.backtest_reference((file,), site.config)


def one_tick_messages(rows, keyed=True):
    for symbol, when, price in rows:
        tick = {"symbol": symbol, "timestamp": when, "price": price}
        yield symbol.encode() if keyed else None, json.dumps(tick).encode()


def administer(site, work):
    async def run():
        admin = AIOKafkaAdminClient(bootstrap_servers=f"127.0.0.1:{site.kafka.port}")
        await admin.start()
        try:
            return await work(admin)
        finally:
            await admin.close()

    return asyncio.run(run())


def partition_counts(site):
    listed = administer(site, lambda admin: admin.list_topics())
    names = [name for name in listed if name.startswith(site.prefix)]
    topics = administer(site, lambda admin: admin.describe_topics(names)) if names else []
    return {t["topic"].removeprefix(site.prefix): len(t["partitions"]) for t in topics}


def test_one_worker_creates_its_topics_and_gives_the_backtests_figures(site, market_data):
    files = chaos.trade_files(market_data)
    site.url += "&partitions=2&shards=3"
    worker = site.add_worker().ready()
    assert partition_counts(site) == {".ticks": 2, ".fills": 1, ".frames": 3}
    assert "1,684,116 accepted, 0 rejected" in site.feed(*files, "--final")
    site.assert_reaches(chaos.backtest_reference(files))
    assert worker.stop() == 0


def test_two_workers_give_the_backtests_figures_and_each_answers_for_every_book(site, market_data):
    files = chaos.trade_files(market_data, days=1)
    first, second = site.shared_by(site.add_worker(), site.add_worker())
    site.feed(*files, "--final")
    reference = chaos.backtest_reference(files)
    site.assert_reaches(reference)
    for worker, other in [(first, second), (second, first)]:
        assert exported_books(worker) == site.books - exported_books(other)
        assert {book["book"] for book in worker.get("/books")["books"]} == site.books
        for book in site.books:
            expected = {k[1:]: v[:2] for k, v in reference.figures.items() if k[0] == book}
            assert counts(worker.get(f"/books/{book}")["risk"]) == expected
        assert worker.get("/instruments/SPY")["price"] > 0


def test_every_tick_delivered_twice_changes_no_figure(site, market_data):
    files = chaos.trade_files(market_data, days=1)
    site.shared_by(site.add_worker())
    Trickle(site.url, files, seconds=0, copies=2).finish()
    reference = chaos.backtest_reference(files)
    site.assert_reaches(reference, exact_ticks=False)
    chaos.assert_each_tick_counted_twice(site, files)


@pytest.mark.parametrize("keyed", [True, False], ids=["keyed", "unkeyed"])
def test_one_tick_a_message_among_bad_messages_loses_no_tick(site, small_market, keyed):
    rows, reference = small_market
    worker = site.add_worker().ready()
    messages = list(one_tick_messages(rows, keyed))
    priceless = json.dumps({"symbol": "A", "timestamp": rows[0][1], "price": -1}).encode()
    bad = [b"", b"{not json", b"\xff\xfe\x00", b'{"symbol": "A",', b"null", priceless] * 5
    for value, at in zip(bad, np.random.default_rng(1).integers(0, len(rows), 30), strict=True):
        messages.insert(at, (b"A", value))
    site.produce(messages)
    site.feed("-", "--final", input="")
    site.assert_reaches(reference)
    lines = worker.get("/metrics").splitlines()
    rejected = [line for line in lines if line.startswith("tailwatch_ticks_rejected_total")]
    assert sum(float(line.split()[-1]) for line in rejected) == len(bad), rejected


def test_an_idle_partition_holds_no_bar_up_and_a_lagging_one_loses_no_tick(
    site, small_market, tmp_path
):
    rows, reference = small_market
    workers = site.shared_by(site.add_worker(), site.add_worker())
    lead, other = sorted(workers, key=lambda each: each.metric("tailwatch_ticks_total") is None)

    def judged():
        return max(row["observations"] for row in lead.get("/books/alpha")["risk"])

    # Under one key, three of the four partitions get nothing.
    early = [row for row in rows if row[1] < rows[0][1] + 150 * MINUTE]
    site.produce((b"one key", value) for _, value in one_tick_messages(early))
    cut = write_prices(tmp_path / "early.csv", ticks_of(*early))
    in_all = chaos.backtest_reference((cut,), site.config).figures["alpha", "1m", "evt", 0.99][0]
    assert in_all > 10
    eventually(lambda: judged() >= in_all - 2, 20)  # one bar is open, and one in its grace

    # For longer than `idle_after` and shorter than a session, two partitions go unread.
    other.process.send_signal(signal.SIGSTOP)
    try:
        site.produce(one_tick_messages(rows[len(early) :], keyed=False))
        time.sleep(3)
        assert len(early) < lead.metric("tailwatch_ticks_total") < len(rows)
    finally:
        other.process.send_signal(signal.SIGCONT)
    site.feed("-", "--final", input="")
    site.assert_reaches(reference)


@pytest.mark.parametrize("away", ["stopped", "paused"])
def test_messages_deleted_before_they_were_read_are_counted(site, small_market, away):
    messages = list(one_tick_messages(small_market[0]))
    site.url += "&partitions=1&shards=1"
    worker = site.add_worker().ready()
    site.produce(messages[:10])
    eventually(lambda: worker.metric("tailwatch_ticks_total") == 10)
    assert worker.metric("tailwatch_lost_messages_total") == 0
    partition = TopicPartition(f"{site.prefix}.ticks", 0)

    def committed():
        offsets = administer(site, lambda admin: admin.list_consumer_group_offsets(site.prefix))
        return offsets[partition].offset

    eventually(lambda: committed() == 10)
    if away == "stopped":
        assert worker.stop() == 0
    else:
        worker.process.send_signal(signal.SIGSTOP)
    try:
        time.sleep(1)  # for a fetch under way to end
        site.produce(messages[10:30])
        administer(site, lambda admin: admin.delete_records({partition: RecordsToDelete(30)}))
    finally:
        worker.process.send_signal(signal.SIGCONT)
    if away == "stopped":
        worker = site.add_worker().ready()
    eventually(lambda: worker.metric("tailwatch_lost_messages_total"))
    site.produce(messages[30:35])
    eventually(lambda: worker.metric("tailwatch_ticks_total") == 15)
    assert worker.metric("tailwatch_lost_messages_total") == 20


def test_a_topic_that_is_made_anew_is_not_taken_for_a_repeat(site, small_market):
    def fills(*ids):
        fill = {"book": "omega", "symbol": "C", "quantity": 1, "price": 100}
        return [(None, json.dumps({**fill, "id": each}).encode()) for each in ids]

    site.url += "&partitions=1&shards=1"
    worker = site.add_worker().ready()
    site.produce(fills("a", "b", "c"), "fills")
    eventually(lambda: worker.metric("tailwatch_fills_total") == 3)
    assert worker.stop() == 0
    administer(site, lambda admin: admin.delete_topics([f"{site.prefix}.fills"]))
    eventually(lambda: ".fills" not in partition_counts(site))
    worker = site.add_worker().ready()
    site.produce(fills("d"), "fills")
    eventually(lambda: worker.get("/books/omega/positions").get("own") == {"C": 11}, 10)
