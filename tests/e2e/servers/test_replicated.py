"""Losing one server of a replicated set, while trades and fills flow, changes no figure."""

import json
import threading
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest

from tests.support import chaos
from tests.support.monitor_process import eventually
from tests.support.order_desk import fill, held
from tests.support.servers.kafka_server import KafkaServer
from tests.support.servers.kafka_site import Site, Trickle
from tests.support.servers.redis_failover import replica_of, sentinels_of

pytestmark = pytest.mark.replicated


@pytest.fixture
def brokers(tmp_path):
    with ExitStack() as running:
        nodes = KafkaServer.cluster(tmp_path / "kafka", 3)
        for node in nodes:
            running.callback(node.kill)
        yield nodes


@contextmanager
def replaying(site, files, tmp_path):
    """The block runs a quarter of the way through the trades. Fills go to a book of their own."""
    reference = chaos.backtest_reference(files)
    site.config = tmp_path / "desk.toml"
    site.config.write_text(chaos.CONFIG.read_text() + "\n[books.filled]\npositions = { SPY = 1 }\n")
    workers = site.shared_by(site.add_worker(), site.add_worker())
    producer, done, sent = site.producer(), threading.Event(), []

    def keep_filling():
        while not done.wait(0.05):
            sent.append(json.dumps(fill(str(len(sent)), "filled", "SPY", 1)).encode())
            producer.produce(f"{site.prefix}.fills", sent[-1])

    filling = threading.Thread(target=keep_filling)
    filling.start()
    try:
        trades = Trickle(site.url, files, seconds=20)
        eventually(lambda: (site.metric("tailwatch_ticks_total") or 0) > reference.ticks / 4)
        yield
        site.shared_by(*workers)
        trades.finish()
    finally:
        done.set()
        filling.join()
    assert producer.flush(60) == 0
    site.assert_reaches(reference)
    assert held(workers[0], "filled") == {"SPY": 1 + len(sent)}
    assert site.metric("tailwatch_fills_total") == len(sent)


def test_killing_the_leader_of_three_brokers(start, brokers, redis_server, market_data, tmp_path):
    servers = ",".join(f"127.0.0.1:{node.port}" for node in brokers)
    kafka = SimpleNamespace(url=f"kafka://{servers}")
    site = Site(start, kafka, redis_server, **chaos.frequent_checkpoints(tmp_path, 2))
    with replaying(site, chaos.trade_files(market_data), tmp_path):
        topic = f"{site.prefix}.fills"
        partition = site.admin.list_topics(topic, 30).topics[topic].partitions[0]
        assert len(partition.isrs) == 3
        brokers[partition.leader].kill()


def test_a_failover_under_sentinel(site, market_data, tmp_path):
    primary = site.redis
    with (
        replica_of(primary, tmp_path / "replica") as replica,
        sentinels_of(primary, tmp_path) as url,
    ):
        site.redis_url, site.redis = url, replica
        with replaying(site, chaos.trade_files(market_data), tmp_path):
            # The replica is cut off for the primary's last writes.
            replica.command("CONFIG SET", "masterauth", "wrong")
            primary.command("CLIENT KILL", "TYPE", "replica")
            events = replica.command("XLEN", "tailwatch:events")
            eventually(lambda: primary.command("XLEN", "tailwatch:events") > events)
            primary.kill()
            for worker in site.workers:
                worker.wait_for_log("the primary of risk is now")
        assert any("Redis has lost the last" in worker.log for worker in site.workers)
