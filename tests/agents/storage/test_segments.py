"""A checkpoint writes what changed, and reads back as the whole state."""

import msgspec
import numpy as np
import pytest
import redis
from hypothesis import given, settings
from hypothesis import strategies as st

from agents.errors import StateError
from agents.messages import arrays
from agents.messages.batches import Booking, LogInput, ReducedBatch
from agents.shard.replica import History, Replica, Tools
from agents.storage import keys
from agents.storage.checkpoints import blocks
from agents.storage.checkpoints.loading import Stored
from agents.storage.checkpoints.manifest import decode_checkpoint, encode_checkpoint
from agents.storage.checkpoints.saving import divide
from agents.storage.layout import Layout
from agents.storage.store import ShardStore
from riskcore.feed.frames import reduce_ticks
from riskcore.markets.actions import CorporateAction, Correction
from riskcore.times import DAY, HOUR
from tests.support.local_worker import accepted, local_worker, send
from tests.support.markets import OPEN, bar_ticks, closes, settings_for

SETTINGS = settings_for({"one": {"A": 1, "C": -2}}, bars=("12h", "1d"))
ADAPTIVE = msgspec.structs.replace(SETTINGS, methods=("evt_adaptive", "evt"))
LAYOUT, TOOLS = Layout("a log"), Tools(History(lambda _: []), map, lambda: None)


def sorted_state(replica):
    def plain(value):
        if isinstance(value, dict):
            return sorted((key, plain(each)) for key, each in value.items())
        return arrays.encode(value)

    return plain(replica.engine.state())


STEPS = st.sampled_from(
    [
        "few bars",
        "many bars",
        "correct",
        "split",
        "reload",
        "restart",
        "grow",
        "switch",
        "switch and restart",
    ]
)


@pytest.mark.slow
@settings(max_examples=20)
@given(st.lists(STEPS, min_size=4, max_size=10), st.integers(0, 99))
def test_each_checkpoint_reads_back_as_the_whole_state(steps, seed):
    prices, rng = closes(1200, 6, seed), np.random.default_rng(seed)
    prices[rng.random(prices.shape) < 0.1] = np.nan
    chosen, other = (SETTINGS, ADAPTIVE) if seed % 2 else (ADAPTIVE, SETTINGS)
    replica, stored, bar, symbols = Replica(chosen, LAYOUT, None, TOOLS), {}, 0, 4

    def apply(item):
        at = replica.position[0] + 1, 0
        replica.apply(LogInput(at, [ReducedBatch(0, at, at, None, [item])]))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "_BLOCK", 3)
        for step in ["many bars", *steps]:
            day = (OPEN + bar * 12 * HOUR) // DAY
            if step.endswith("bars"):
                count = 3 if step == "few bars" else 95
                ticks = bar_ticks(
                    prices[bar : bar + count, :symbols], 12 * HOUR, OPEN + bar * 12 * HOUR
                )
                apply(reduce_ticks(ticks, SETTINGS.timing))
                bar += count
            elif step == "correct":
                apply(Booking([Correction("A", day - 9, 95.0)], 1))
            elif step == "split":
                prices[bar:, 1] /= 4
                ticks = bar_ticks(
                    prices[bar : bar + 7, :symbols], 12 * HOUR, OPEN + bar * 12 * HOUR
                )
                apply(reduce_ticks(ticks, SETTINGS.timing))
                apply(Booking([CorporateAction("B", "split", day, 4.0)], 1))
                bar += 7
            elif step == "reload":
                replica.reconfigure(chosen)
            elif step == "switch":
                chosen, other = other, chosen
                replica.reconfigure(chosen)
            symbols = min(symbols + (step == "grow"), 6)
            manifest, segments = divide(replica.checkpoint())
            stored = {name: (stored | segments)[name] for name in manifest.segments}
            manifest = decode_checkpoint(bytes(encode_checkpoint(manifest)), "key")
            restored = Replica(chosen, LAYOUT, Stored(manifest, dict(stored)), TOOLS)
            assert sorted_state(restored) == sorted_state(replica)
            if step == "switch and restart":
                chosen, other = other, chosen
                replica = Replica(chosen, LAYOUT, Stored(manifest, dict(stored)), TOOLS)
            replica = restored if step == "restart" else replica


MINUTES = settings_for({"one": {"A": 1}}, window=1000)
TICKS = bar_ticks(closes(1010, 8))


@pytest.fixture
def client(redis_server):
    with redis.Redis.from_url(redis_server.url) as client:
        yield client


async def test_a_bar_adds_little_and_old_segments_go(redis_server, client):
    async with local_worker(MINUTES, redis_server.url) as worker:
        await send(worker, TICKS[:8000])
        await worker.shards.saver.save()
        whole = client.hgetall(keys.SEGMENTS)
        for start in range(8000, 8080, 8):
            await send(worker, TICKS[start : start + 8])
            await worker.shards.saver.save()
        added = [data for name, data in client.hgetall(keys.SEGMENTS).items() if name not in whole]
        assert 0 < sum(map(len, added)) < sum(map(len, whole.values())) / 10
        assert client.hlen(keys.SEGMENTS) <= 2 * len(whole)
    before = set(client.hkeys(keys.SEGMENTS))
    async with local_worker(MINUTES, redis_server.url) as worker:
        assert accepted(worker) == len(TICKS)
    assert set(client.hkeys(keys.SEGMENTS)) <= before  # a restart writes none again


@pytest.mark.parametrize("damage", [None, b"damaged"])
async def test_a_lost_or_damaged_segment_is_refused(redis_server, client, damage):
    async with local_worker(MINUTES, redis_server.url) as worker:
        await send(worker, TICKS[:800])
    name = decode_checkpoint(client.get(keys.checkpoint(0)), "").segments[0]
    client.hset(keys.SEGMENTS, name, damage) if damage else client.hdel(keys.SEGMENTS, name)
    with pytest.raises(StateError, match=f"{keys.SEGMENTS}, is corrupt"):
        async with local_worker(MINUTES, redis_server.url):
            pass


@pytest.mark.parametrize("write", ["add_segment", "save_checkpoint", "drop_segments"])
async def test_a_crash_while_format_1_migrates_loses_nothing(
    write, stored_checkpoint, redis_server, client, monkeypatch
):
    stored = msgspec.convert(
        decode_checkpoint(stored_checkpoint, "").engine["settings"], type(SETTINGS)
    )
    client.set(keys.checkpoint(0), stored_checkpoint)

    async def crash(*_):
        raise MemoryError

    with monkeypatch.context() as broken, pytest.raises(MemoryError):  # noqa: PT012
        broken.setattr(ShardStore, write, crash)
        async with local_worker(stored, redis_server.url):
            pass
    async with local_worker(stored, redis_server.url) as worker:
        assert accepted(worker) == 800
    assert decode_checkpoint(client.get(keys.checkpoint(0)), "").segments
