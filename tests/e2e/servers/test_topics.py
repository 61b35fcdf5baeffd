"""Messages fit the topics as they really are, and a refused one fails nobody else."""

import json
import time

import redis
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from tests.support import chaos
from tests.support.monitor_process import eventually
from tests.support.order_desk import check, fill, held, open_market


def many_ticks(count, symbols=1):
    now = time.time_ns()
    return [
        {"symbol": f"SYMBOL-{number % symbols}", "timestamp": now + number, "price": 100}
        for number in range(count)
    ]


def set_limit(site, topic, size):
    entry = ConfigEntry("max.message.bytes", str(size), incremental_operation=AlterConfigOpType.SET)
    resource = ConfigResource("topic", f"{site.prefix}.{topic}", incremental_configs=[entry])
    site.admin.incremental_alter_configs([resource])[resource].result(30)

    def shown():
        return site.admin.describe_configs([resource])[resource].result(30)[entry.name].value

    eventually(lambda: shown() == entry.value)


def test_a_large_post_is_divided_and_one_that_cannot_be_fails_alone(desk):
    for topic in ("ticks", "fills", "frames"):
        desk.create_topic(topic)
    worker = open_market(desk.add_worker())
    total = eventually(lambda: worker.metric("tailwatch_ticks_total"))  # a check may be ahead of it

    def accepts(ticks):
        nonlocal total
        assert worker.request("/ticks", ticks)[0] == 202
        total += len(ticks)
        eventually(lambda: worker.metric("tailwatch_ticks_total") == total)

    accepts(many_ticks(22_000))  # 1.6 MB
    status, body = worker.request("/ticks", many_ticks(1)[0] | {"note": "x" * 1_500_000})
    assert (status, "max.message.bytes" in str(body)) == (413, True)
    accepts(many_ticks(1))

    # The limits fall while it runs, so the broker itself refuses the next batches.
    for topic in ("ticks", "frames"):
        set_limit(desk, topic, 4000)
    accepts(many_ticks(3000, symbols=300))
    assert worker.request("/fills", [fill(str(n), "free", "B", 1) for n in range(200)])[0] < 300
    eventually(lambda: held(worker, "free").get("B") == 200)
    assert check(worker.ready(), "risky", "A", 1)["decision"] == "allow"

    topic = f"{desk.prefix}.fills"
    desk.admin.delete_topics([topic])[topic].result(30)
    eventually(lambda: topic in worker.problems())
    assert check(worker, "risky", "A", 1)["decision"] == "deny"


def test_a_recording_through_small_topics_gives_the_backtests_figures(site, market_data):
    files = chaos.trade_files(market_data, days=1)
    for topic, partitions in {"ticks": 2, "fills": 1, "frames": 1}.items():
        site.create_topic(topic, partitions, {"max.message.bytes": 50_000})
    site.add_worker().ready()
    assert " accepted, 0 rejected" in site.feed(*files, "--final")
    site.assert_reaches(chaos.backtest_reference(files))


def test_a_start_afresh_says_that_the_positions_lack_earlier_fills(desk):
    worker = open_market(desk.add_worker())
    for quantity in (1, 2):
        desk.produce([(None, json.dumps(fill(str(quantity), "free", "B", 1)).encode())], "fills")
        eventually(lambda quantity=quantity: held(worker, "free").get("B") == quantity)
    assert (worker.stop(), "replace their positions" in worker.log) == (0, False)
    topic = f"{desk.prefix}.frames"
    desk.admin.delete_topics([topic])[topic].result(30)
    with redis.Redis.from_url(desk.redis_url) as client:
        client.flushdb()
    assert "replace their positions" in desk.add_worker().ready().log
