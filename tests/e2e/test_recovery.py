"""Without a broker, crashes and repeats leave the backtest's figures on the real trades."""

import random
import signal
import time
from pathlib import Path

import pytest
import redis

from agents.messages.packed import pack_ticks
from agents.storage import keys
from agents.storage.checkpoints.manifest import decode_checkpoint
from monitor.files.source import read_ticks
from tests.support import chaos
from tests.support.monitor_process import eventually

# Small batches and frequent checkpoints give a replay of seconds many moments to be cut at.
FINE_GRAINED = """
import agents.shard.saver, monitor.server.jobs
agents.shard.saver._CHECKPOINT_SECONDS = 0.2
monitor.server.jobs._BATCH = 4096
"""


@pytest.fixture
def files(market_data):
    return chaos.trade_files(market_data)


@pytest.fixture
def reference(files):
    return chaos.backtest_reference(files)


def replayed(client):
    return sum(map(int, client.hvals(keys.REPLAYS)))


def wait_until_replayed(client, ticks):
    eventually(lambda: replayed(client) >= ticks)


def test_a_replay_killed_at_random_moments_ends_as_the_backtest(start, files, reference, tmp_path):
    arguments = ("run", chaos.CONFIG, *chaos.replay_options(files))
    variables, chance = chaos.patched(tmp_path, FINE_GRAINED), random.Random(3)
    servers, checkpointed, unsaved = [], set(), 0
    for kill in range(chaos.KILLS):
        monitor = start(*arguments, **variables)
        with redis.Redis.from_url(monitor.redis_url) as client:
            try:
                servers.append(client.info()["process_id"])
                share = 0.8 * (kill + chance.random()) / chaos.KILLS
                wait_until_replayed(client, share * reference.ticks)
                time.sleep(chance.uniform(0, 0.03))
                assert monitor.stop(signal.SIGKILL) == -signal.SIGKILL
                assert replayed(client) < reference.ticks, "the kill came after the replay"
                stored = decode_checkpoint(client.get(keys.checkpoint(0)), "")
            except BaseException:
                client.shutdown()  # no later monitor will
                raise
            checkpointed.add(stored.engine["tally"]["ticks"])
            unsaved += stored.engine["tally"]["ticks"] < replayed(client)
    monitor = start(*arguments, **variables)
    monitor.wait_for_log("(?s)they are skipped.*replayed [0-9,]+ ticks in")
    print(f"{len(checkpointed)} checkpoints resumed from; {unsaved} kills left input beyond one")
    assert max(checkpointed) > 0
    assert unsaved > 0
    chaos.assert_matches(monitor.redis_url, reference)
    assert monitor.metric("tailwatch_ticks_total") == reference.ticks
    assert monitor.metric("tailwatch_ticks_rejected_total", reason="late") == 0
    assert not [pid for pid in servers if is_running(pid)]


def is_running(pid):
    try:
        return bool(Path(f"/proc/{pid}/cmdline").read_bytes())  # a zombie's is empty
    except FileNotFoundError:
        return False


def test_a_replay_rides_out_redis_being_killed_and_stopped(
    start, files, reference, redis_server, tmp_path
):
    client = redis.Redis.from_url(redis_server.url)
    client.config_set("appendfsync", "always")  # or else a kill may cost Redis its last writes
    arguments = ("run", chaos.CONFIG, "--redis", redis_server.url, *chaos.replay_options(files))
    monitor = start(*arguments, **chaos.patched(tmp_path, FINE_GRAINED))
    tick = {"symbol": "SPY", "timestamp": 1381152600, "price": 1}
    for share, end in ((0.2, redis_server.kill), (0.6, redis_server.stop)):
        wait_until_replayed(client, share * reference.ticks)
        end()
        eventually(lambda: monitor.metric("tailwatch_dependency_up", dependency="redis") == 0)
        status, probe = monitor.request("/readyz")
        assert (status, f"127.0.0.1:{redis_server.port}" in probe["message"]) == (503, True)
        assert monitor.request("/ticks", tick)[0] == 503
        assert monitor.request("/healthz")[0] == 200
        assert monitor.metric("tailwatch_ticks_total") < reference.ticks
        redis_server.start()
    monitor.wait_for_log("replayed 1,684,116 ticks")
    monitor.ready()
    assert monitor.metric("tailwatch_dependency_up", dependency="redis") == 1
    assert monitor.metric("tailwatch_ticks_total") == reference.ticks
    chaos.assert_matches(redis_server.url, reference)


def test_every_tick_delivered_twice_changes_no_figure(start, market_data):
    files = chaos.trade_files(market_data, days=1)
    reference = chaos.backtest_reference(files)
    monitor = start("run", chaos.CONFIG).ready()
    with redis.Redis.from_url(monitor.redis_url) as client:
        for batch in read_ticks(files).batches(5000):
            for _ in range(2):
                client.xadd(keys.TICKS, {"data": pack_ticks(batch)})
    assert monitor.request("/ticks/end", b"")[0] == 202
    eventually(lambda: chaos.caught_up(monitor.redis_url, reference))
    assert monitor.stop() == 0  # which writes the last events
    monitor = start("run", chaos.CONFIG).ready()
    eventually(lambda: chaos.caught_up(monitor.redis_url, reference))
    chaos.assert_matches(monitor.redis_url, reference)
    chaos.assert_each_tick_counted_twice(monitor, files)
