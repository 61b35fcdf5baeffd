"""Other people's records, read as fills."""

import json

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.sources.base.items import Bad, Fill
from monitor.sources.base.mapping import MappedSettings, Mapper

FILL = {"id": "f-1", "book": "desk", "symbol": "SPY", "quantity": 100, "price": 167.4}


def mapped(record, key=None, **settings):
    mapper = Mapper(msgspec.convert({"kind": "kafka", "gives": "fills"} | settings, MappedSettings))
    [made] = mapper.from_json(json.dumps(record), key).records
    return made


def test_each_field_comes_from_its_path():
    fields = {"id": "$key", "book": "acct.0", "symbol": "inst.code", "quantity": "q", "price": "p"}
    record = {"acct": [77], "inst": {"code": "SPY"}, "q": "-5", "p": "167.40"}

    assert mapped(record, "e-9", fields=fields) == Fill("e-9", "77", "SPY", -5, 167.4)


def test_the_sources_book_overrides_the_records():
    assert mapped(FILL, book="firm").book == "firm"


@given(
    quantity=st.floats(1e-8, 1e9),
    side=st.sampled_from(
        [("BUY", 1), ("b", 1), ("Buy to Cover", 1), ("Sell", -1), ("SELL_SHORT", -1), ("SLD", -1)]
    ),
    signed=st.booleans(),
    written=st.sampled_from([float, repr]),
)
def test_the_side_gives_the_sign_however_the_quantity_is_written(quantity, side, signed, written):
    word, sign = side
    sent = written(quantity * sign if signed else quantity)

    assert mapped(FILL | {"quantity": sent, "side": word}).quantity == sign * quantity


@pytest.mark.parametrize(("side", "quantity"), [(1, 100), ("2", -100), (2.0, -100), (False, -100)])
def test_sides_gives_codes_their_meaning(side, quantity):
    sides = {"1": "buy", "2": "sell", "false": "sell"}

    assert mapped(FILL | {"side": side}, sides=sides).quantity == quantity


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"side": 1}, "its side is 1; say what that is"),
        ({"side": "buy", "quantity": -1}, "its quantity is negative"),
        ({"OrderSide": "SELL"}, "if OrderSide says which, name that in fields.side"),
        ({"id": ""}, "it has no id at id"),
        ({"price": None}, "it has no price at price"),
        ({"quantity": "1,000"}, "its quantity at quantity is not a number"),
        ({"quantity": True}, "its quantity at quantity is not a number"),
        ({"price": "NaN"}, "its price at price is not a number"),
        ({"book": {"name": "desk"}}, "its book at book is neither text nor a whole number"),
        ({"id": 1e19}, "its id at id is neither text nor a whole number"),
        ({"cancels": True}, "its cancels at cancels is neither text nor a whole number"),
        ({"cancels": "f-0", "quantity": None}, "it has no quantity at quantity"),
    ],
)
def test_a_doubtful_record_is_bad_and_says_why(change, cause):
    assert cause in mapped(FILL | change).detail


def test_a_record_without_the_side_that_fields_names_is_bad():
    assert mapped(FILL, fields={"side": "way"}) == Bad("it has no side at way")


def test_an_id_is_the_same_however_its_number_is_written():
    assert {mapped(FILL | {"id": each}).id for each in (7, 7.0, "7")} == {"7"}


@pytest.mark.parametrize("terms", [{}, {"symbol": "SPY", "quantity": 0, "price": 167.4}])
def test_a_cancellation_without_a_quantity_is_a_bust(terms):
    bust = {"id": "c-1", "book": "desk", "cancels": 5}

    assert mapped(bust | terms, fields={"side": "way"}) == Fill("c-1", "desk", cancels="5")


def test_a_cancellation_with_terms_is_a_correction():
    assert mapped(FILL | {"cancels": "f-0"}) == Fill(**FILL, cancels="f-0")


@pytest.mark.parametrize("nothing", [None, "", 0, "0", False])
def test_an_empty_cancels_leaves_a_plain_fill(nothing):
    assert mapped(FILL | {"cancels": nothing}) == Fill(**FILL)


_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(-1e300, 1e300) | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=1),
    max_leaves=2,
)


@given(st.dictionaries(st.sampled_from([*FILL, "side", "cancels"]), _VALUES, max_size=2))
def test_any_values_give_a_bad_record_or_a_fill_of_the_right_types(change):
    made = mapped(FILL | change)

    assert (
        isinstance(made, Bad) or msgspec.json.decode(msgspec.json.encode(made), type=Fill) == made
    )
