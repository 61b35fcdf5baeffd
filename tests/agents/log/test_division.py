"""A message that is divided to fit a topic means what it meant whole."""

import json

from hypothesis import given
from hypothesis import strategies as st

from agents.log.kafka.division import divide_input
from agents.messages import fills
from agents.messages.packed import pack_ticks, unpack_ticks
from tests.support.markets import rows_of, ticks_of

_ROWS = st.lists(
    st.tuples(st.sampled_from("ABC"), st.integers(1, 2**62), st.floats(0.01, 1e6)), min_size=1
)
_ITEMS = st.lists(
    st.dictionaries(st.sampled_from(["symbol", "note"]), st.text('],"\\{é', max_size=9))
)


@given(_ROWS, st.integers(100, 400))
def test_packed_ticks_keep_their_order(rows, largest):
    parts = divide_input(pack_ticks(ticks_of(*rows)), largest)
    assert max(map(len, parts)) <= largest
    assert [row for part in parts for row in rows_of(unpack_ticks(part))] == rows


@given(_ITEMS, st.integers(150, 400), st.sampled_from([b"", fills.MAGIC]))
def test_an_array_keeps_its_items_and_its_kind(items, largest, kind):
    parts = divide_input(kind + json.dumps(items).encode(), largest)
    assert all(len(part) <= largest and part.startswith(kind + b"[") for part in parts)
    assert [item for part in parts for item in json.loads(part.removeprefix(kind))] == items


@given(st.sampled_from([b'{"note": "%s"}', b'[1, "%s"]', b'[1, 2, "%s', b"%s"]))
def test_what_cannot_be_made_to_fit_comes_back_whole(shape):
    message = shape % (b"x" * 200)
    assert divide_input(message, 100) == [message]
