import numpy as np
import pytest
import redis
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from agents.errors import StateError
from agents.messages.control import finish_input
from agents.storage import keys
from agents.storage.checkpoints.manifest import Checkpoint, decode_checkpoint, encode_checkpoint
from agents.storage.layout import Layout
from riskcore.times import MINUTE
from tests.support.local_worker import accepted, local_worker, send, snapshot, until
from tests.support.markets import OPEN, bar_ticks, settings_for
from tests.support.monitor_process import counts


def checkpoint_of(values):
    return Checkpoint(log="a log", shards=2, position=(7, 1), sources={3: (5, 0)}, engine=values)


SMALL = bytes(encode_checkpoint(checkpoint_of({"values": np.arange(4.0)})))


@given(arrays(st.sampled_from(["?", "i8", "f4", "f8"]), array_shapes(min_side=0)))
def test_arrays_and_positions_come_back_bit_for_bit(values):
    stored = decode_checkpoint(bytes(encode_checkpoint(checkpoint_of({"values": values.T}))), "key")
    back = stored.engine.pop("values")
    assert (back.dtype, back.shape) == (values.dtype, values.T.shape)
    assert back.tobytes() == values.T.tobytes()
    assert back.flags.writeable
    assert stored == checkpoint_of({})


def test_any_cut_or_inverted_byte_is_refused_by_its_key():
    for at in range(len(SMALL)):
        for damaged in (SMALL[:at], SMALL[:at] + bytes([SMALL[at] ^ 255]) + SMALL[at + 1 :]):
            with pytest.raises(StateError, match="key the:key"):
                decode_checkpoint(damaged, "the:key")


def test_objects_cannot_be_stored():
    with pytest.raises(TypeError):
        encode_checkpoint(checkpoint_of({"values": np.array([object()])}))


@pytest.mark.parametrize("layout", [Layout("another log", 2), Layout("a log", 4)])
def test_a_checkpoint_of_another_log_or_shard_count_is_refused(layout):
    with pytest.raises(StateError, match="a log in 2 shard"):
        layout.require(checkpoint_of({}))


# The fixture holds 400 one-minute bars of A and B, of which the last two are still open.
STORED_SETTINGS = settings_for(
    {"long": {"A": 10}, "pair": {"A": 10, "B": -5}},
    horizons=("1m", "5m"),
    methods=("evt", "ewma"),
    confidence=(0.95, 0.99),
)
STORED_PRICES = (94.91472181520753, 84.7611019232508)
STORED_COUNTS = {
    ("1m", "evt", 0.95): (297, 18),
    ("1m", "evt", 0.99): (297, 3),
    ("1m", "ewma", 0.95): (297, 13),
    ("1m", "ewma", 0.99): (297, 2),
    ("5m", "evt", 0.95): (59, 3),
    ("5m", "evt", 0.99): (59, 0),
    ("5m", "ewma", 0.95): (59, 2),
    ("5m", "ewma", 0.99): (59, 0),
}


async def test_a_checkpoint_of_format_1_opens_and_continues(stored_checkpoint, redis_server):
    with redis.Redis.from_url(redis_server.url) as client:
        client.set(keys.checkpoint(0), stored_checkpoint)
    async with local_worker(STORED_SETTINGS, redis_server.url) as worker:
        book = snapshot(worker, "pair")
        assert (accepted(worker), counts(book["risk"])) == (800, STORED_COUNTS)
        assert book["value"] == pytest.approx(525.3417085358212)
        assert book["risk"][1]["frozen_var"] == pytest.approx(21.65918811399138)
        # A falls by a fifth and stays there: one breach under any model, and then none.
        prices = np.tile(STORED_PRICES, (10, 1)) * [0.8, 1]
        await send(worker, bar_ticks(prices, start=OPEN + 400 * MINUTE))
        token = await finish_input(worker.transport)
        await until(lambda: token in worker.shards.publisher.finishes)
        assert counts(snapshot(worker, "pair")["risk"]) == {
            key: (seen + (12 if key[0] == "1m" else 2), breaches + 1)
            for key, (seen, breaches) in STORED_COUNTS.items()
        }
