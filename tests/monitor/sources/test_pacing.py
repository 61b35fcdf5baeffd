import time

import numpy as np
import pytest

from monitor.errors import InputError
from monitor.sources.base.pacing import paced, parse_speed
from riskcore.feed.ticks import Ticks
from riskcore.times import SECOND


def ticks_at(*seconds):
    times = np.array(seconds, np.int64) * SECOND
    return Ticks(("A",), np.zeros_like(times), times, np.ones(len(times)))


def test_speeds_are_numbers_or_max():
    assert [parse_speed(text) for text in ("max", "60", "0.5x")] == [None, 60, 0.5]


@pytest.mark.parametrize("text", ["0", "-1", "nan", "inf", "fast", ""])
def test_a_bad_speed_is_named(text):
    with pytest.raises(InputError, match="--speed"):
        parse_speed(text)


async def test_paced_ticks_keep_their_order_and_none_is_early():
    started, seen = time.monotonic(), []
    async for ticks in paced([ticks_at(), ticks_at(100, 105, 101), ticks_at(110, 120)], 100):
        seen += (ticks.times // SECOND).tolist()
        assert time.monotonic() - started >= (max(seen) - 100) / 100
    assert seen == [100, 105, 101, 110, 120]


async def test_at_full_speed_batches_pass_whole():
    assert [len(each) async for each in paced([ticks_at(0, 10**9), ticks_at(1)], None)] == [2, 1]
