"""Whatever befalls the workers or the servers while trades flow, the figures are the backtest's."""

import json
import random
import signal
import time

import pytest
import redis

from agents.storage import keys
from tests.support import chaos
from tests.support.monitor_process import eventually
from tests.support.servers.kafka_site import Trickle


@pytest.fixture
def files(market_data):
    return chaos.trade_files(market_data, days=1)


@pytest.fixture
def reference(files):
    return chaos.backtest_reference(files)


@pytest.mark.parametrize("workers", [1, 2])
def test_random_kills_lose_nothing_and_count_nothing_twice(site, market_data, workers):
    files, chance = chaos.trade_files(market_data, days=workers), random.Random(3)
    reference = chaos.backtest_reference(files)
    site.shared_by(*(site.add_worker() for _ in range(workers)))
    trades = Trickle(site.url, files, seconds=5 * chaos.KILLS)
    for kill in range(chaos.KILLS):
        # Every other kill meets a group at work; the rest meet a start or a rebalance.
        if kill % 2 == 0:
            site.shared_by(*site.running)
        time.sleep(chance.uniform(0, 8 if kill % 2 else 3))
        assert len(site.running) == workers, [worker.log for worker in site.workers]
        chance.choice(site.running).stop(signal.SIGKILL)
        site.add_worker()
    trades.finish()
    site.shared_by(*site.running)
    site.assert_reaches(reference)


def test_a_worker_joins_and_the_first_one_leaves(site, files, reference):
    [first] = site.shared_by(site.add_worker())
    trades = Trickle(site.url, files, seconds=8)
    _, second = site.shared_by(first, site.add_worker())
    assert first.stop(signal.SIGTERM) == 0
    site.shared_by(second)
    trades.finish()
    site.assert_reaches(reference)


def test_a_paused_former_owner_writes_nothing_when_it_wakes(site, files, reference):
    sleeper, other = site.shared_by(site.add_worker(), site.add_worker())
    trades = Trickle(site.url, files, seconds=8)
    eventually(lambda: site.metric("tailwatch_ticks_total"))
    sleeper.process.send_signal(signal.SIGSTOP)
    taken = sleeper.log.count("running shard")
    with redis.Redis.from_url(site.redis.url) as client, client.pubsub() as updates:
        try:
            site.shared_by(other)
            trades.finish()
            chaos.wait_until_caught_up(site.redis.url, reference)
            updates.subscribe(keys.UPDATES)
            assert updates.get_message(timeout=5)["type"] == "subscribe"
        finally:
            sleeper.process.send_signal(signal.SIGCONT)
        eventually(lambda: sleeper.log.count("running shard") > taken)
        site.shared_by(sleeper, other)
        site.assert_reaches(reference)
        books = []

        def every_book_heard():
            books.extend(json.loads(each["data"]) for each in iter(updates.get_message, None))
            return {book["book"] for book in books} == site.books

        # Books that did not move are quiet until their next heartbeat.
        eventually(every_book_heard, 10)
    for book in books:
        for row in book["risk"]:
            key = book["book"], row["horizon"], row["method"], row["confidence"]
            assert row["observations"] == reference.figures[key][0]


@pytest.mark.parametrize("name", ["redis", pytest.param("kafka", marks=pytest.mark.disturbs_kafka)])
def test_workers_report_a_killed_server_and_catch_up_when_it_is_back(site, files, reference, name):
    server = getattr(site, name)
    workers = site.shared_by(site.add_worker(), site.add_worker())
    trades = Trickle(site.url, files, seconds=8)
    eventually(lambda: (site.metric("tailwatch_ticks_total") or 0) > reference.ticks / 4)
    server.kill()
    try:
        for worker in workers:
            eventually(lambda w=worker: w.metric("tailwatch_dependency_up", dependency=name) == 0)
            status, body = worker.request("/readyz")
            assert (status, name in str(body).lower()) == (503, True)
            assert worker.request("/healthz")[0] == 200
            if name == "kafka":
                tick = {"symbol": "SPY", "timestamp": time.time(), "price": 1}
                assert worker.request("/ticks", tick)[0] == 503
    finally:
        server.start()
    site.shared_by(*workers)
    trades.finish()
    site.assert_reaches(reference)
    assert [w.metric("tailwatch_dependency_up", dependency=name) for w in workers] == [1, 1]


@pytest.mark.disturbs_kafka
@pytest.mark.parametrize("away", ["paused", "killed"])
def test_a_worker_stopped_while_the_broker_is_away_exits_cleanly(site, files, reference, away):
    [worker] = site.shared_by(site.add_worker())
    trades = Trickle(site.url, files, seconds=8)
    eventually(lambda: site.metric("tailwatch_ticks_total"))
    with getattr(site.kafka, away)():
        eventually(lambda: worker.metric("tailwatch_dependency_up", dependency="kafka") == 0)
        worker.process.terminate()
        assert worker.process.wait(20) == 0, worker.log
    site.shared_by(site.add_worker())
    trades.finish()
    site.assert_reaches(reference)
