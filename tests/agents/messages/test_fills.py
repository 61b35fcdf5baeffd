import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agents.messages.fills import MAGIC, MOST_FILLS, decode_fills, holds_fills
from riskcore.books.changes import Fill

FILL = {"id": "f-1", "book": "equities", "symbol": "SPY", "quantity": -100, "price": 167.4}
READ = Fill("f-1", "equities", "SPY", -100, 167.4)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=4,
)


def decoded(content):
    return decode_fills(json.dumps(content).encode())


@given(st.binary(), st.integers(0, 200))
def test_no_damage_makes_it_raise_or_lose_the_message(noise, at):
    message = json.dumps([FILL, FILL]).encode()
    fills = decode_fills(message[:at] + noise + message[at:])
    assert fills.valid or fills.bad
    assert all(len(each.text.encode()) <= 1024 and each.detail for each in fills.bad)


@pytest.mark.slow
@given(st.sampled_from([*FILL, "reservation"]), VALUES)
def test_any_value_gives_a_sound_fill_or_a_rejection_and_spares_the_neighbours(field, value):
    fills = decoded([FILL, FILL | {field: value}, FILL])
    assert (fills.valid[0], fills.valid[-1]) == (READ, READ)
    assert sorted(fills.positions + [each.position for each in fills.bad]) == [0, 1, 2]
    assert all(0 < abs(each.quantity) <= 1e15 and 0 < each.price <= 1e15 for each in fills.valid)


@given(st.floats(1e-9, 1e15), st.floats(1e-9, 1e15))
def test_numbers_read_the_same_as_strings(quantity, price):
    for write in (float, repr):
        [fill] = decoded(FILL | {"quantity": write(-quantity), "price": write(price)}).valid
        assert (fill.quantity, fill.price) == (-quantity, price)


@pytest.mark.parametrize("field", ["quantity", "price"])
@pytest.mark.parametrize("value", [0, True, None, "nan", "inf", "1,000", 1e16])
def test_a_bad_number_is_rejected_by_name(field, value):
    [bad] = decoded(FILL | {field: value}).bad
    assert field in bad.detail


def test_a_message_past_the_limit_is_one_rejection():
    assert len(decoded([FILL] * MOST_FILLS).valid) == MOST_FILLS
    fills = decoded([FILL] * (MOST_FILLS + 1))
    assert (fills.valid, fills.rejected) == ([], 1)


def test_a_tick_that_names_a_book_is_not_taken_for_a_fill():
    assert holds_fills(json.dumps(FILL).encode())
    assert holds_fills(MAGIC + b"anything")
    assert not holds_fills(b'{"symbol": "SPY", "timestamp": 1381152600, "price": 1, "book": "L2"}')
