import json
import math
import struct
from collections import Counter
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agents.messages.bounds import LARGEST_MESSAGE
from agents.messages.packed import pack_ticks
from agents.messages.ticks import decode_ticks
from riskcore.feed.ticks import Ticks
from riskcore.times import DAY, MINUTE, SECOND

OPEN = 1_381_152_600 * SECOND  # 2013-10-07T13:30:00Z
NOW = 1_800_000_000 * SECOND


def tick(**changes):
    fields = {"symbol": "SPY", "timestamp": "2013-10-07T13:30:00Z", "price": 167.41} | changes
    return json.dumps({key: value for key, value in fields.items() if value is not ...}).encode()


def array(*items):
    return b"[" + b", ".join(items) + b"]"


def packed(symbols=("A", "B"), codes=(1, 0), times=(OPEN, OPEN + 1), prices=(2.0, 3.0), span=0):
    columns = np.array(codes, np.int64), np.array(times, np.int64), np.array(prices, float)
    return pack_ticks(Ticks(symbols, *columns, span))


def decode(*messages):
    return decode_ticks(messages, [NOW] * len(messages), MINUTE)


def rows(decoded):
    return [
        (ticks.symbols[code], time, price, ticks.span, arrival)
        for ticks, arrivals in decoded.runs
        for code, time, price, arrival in zip(
            ticks.codes, ticks.times.tolist(), ticks.prices, arrivals.tolist(), strict=True
        )
    ]


@pytest.mark.parametrize(
    ("timestamp", "expected"),
    [
        ("2013-10-07T13:30:00.120Z", OPEN + 120_000_000),
        ("2013-10-07T13:29:59.9999999999Z", OPEN - 1),
        ("2013-10-07 13:30:00", OPEN),
        ("2013-10-07t13:30z", OPEN),
        ("2013-10-07T09:30:00,5-04:00", OPEN + SECOND // 2),
        ("2013-10-07 19:00:00 +0530", OPEN),
        ("2013-10-07 14:30:00+01", OPEN),
        ("20131007T133000Z", OPEN),
        ("2013-10-07", OPEN // DAY * DAY),
        ("1900-01-01", -2_208_988_800 * SECOND),
        (1381152600, OPEN),
        (1381152600120, OPEN + 120_000_000),
        (1381152600000123, OPEN + 123_000),
        (1381152600000000123, OPEN + 123),
        (1381152600.12, OPEN + 120_000_000),
        (1.3811526e18, OPEN),
        ("1381152600000000123", OPEN + 123),
        ("1.3811526E+9", OPEN),
        (999_999_999_000, 999_999_999 * SECOND),
    ],
)
def test_each_timestamp_form_is_read_to_the_nanosecond(timestamp, expected):
    assert rows(decode(tick(timestamp=timestamp))) == [("SPY", expected, 167.41, 0, NOW)]


@given(st.datetimes(datetime(1900, 1, 3), datetime(2026, 1, 1)), st.integers(-1439, 1439))
def test_iso_timestamps_agree_with_the_standard_library(naive, minutes):
    moment = naive.replace(tzinfo=timezone(timedelta(minutes=minutes)))
    expected = (moment - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1) * 1000
    assert rows(decode(tick(timestamp=moment.isoformat())))[0][1] == expected


@pytest.mark.parametrize(
    "text",
    [
        tick(price="2.5"),
        tick(price=" +2.50"),
        tick(price=..., bid=2, ask="3"),
        tick(price=None, bid=2.5, ask=2.5),
        tick(price=2.5, bid="n/a", ask=-1),
        tick(price=2.5, size=math.nan, venue={"name": '"],['}),
        b"\xef\xbb\xbf" + tick(price=2.5) + b"\r\n",
    ],
)
def test_each_price_form_gives_the_price(text):
    assert rows(decode(text)) == [("SPY", OPEN, 2.5, 0, NOW)]


BAD_PRICES = [
    0,
    -1,
    math.nan,
    math.inf,
    -math.inf,
    "NaN",
    "",
    "1_0",
    True,
    [1],
    1e16,
    1e-16,
    9**500,
]
BAD_TIMES = [0, -1381152600, 86400, 20131007, True, math.nan, 1e30, {}, "", "now", "\ud800", '"\\']
BAD_TIMES += ["1899-12-31", "0001-01-01", "2013-02-29", "2013-13-01", "2013-10-07T25:00", "2013-10"]
BAD_TIMES += ["2013-10-07T13:30:00 EST", "2013-10-07T13:30:00+1", "2013-10-07T", "1381152600x"]
FUTURE_TIMES = [NOW + MINUTE + 1, "9999-12-31", 99_999_999_999, 2**64, "2262-04-12"]
BAD_TICKS = [
    *[(text, "bad_json") for text in (b"{'a': 1}", b"7", b"null", b"\xff\xfe", b'{"a":}', b"")],
    *[(tick(**{name: ...}), "missing_field") for name in ("symbol", "timestamp", "price")],
    (tick(price=..., bid=1), "missing_field"),
    (tick(symbol=None), "missing_field"),
    *[(tick(symbol=name), "bad_symbol") for name in ("", " A", "A\n", "A" * 65, 7, "\ud800")],
    (tick().replace(b"SPY", b"\xff"), "bad_symbol"),
    *[(tick(price=price), "bad_price") for price in BAD_PRICES],
    (tick().replace(b"167.41", b"1e999"), "bad_price"),
    (tick(price=..., bid=0, ask=2), "bad_price"),
    (tick(price=..., bid=3, ask=2), "crossed_quote"),
    *[(tick(timestamp=time), "bad_timestamp") for time in BAD_TIMES],
    *[(tick(timestamp=time), "future_timestamp") for time in FUTURE_TIMES],
    *[
        (tick(extra=0).replace(b"0}", b"[" * depth + b"]" * depth + b"}"), "too_large")
        for depth in (128, 2000)
    ],
]


@pytest.mark.parametrize(("bad", "reason"), BAD_TICKS, ids=lambda value: repr(value)[-45:])
def test_a_bad_tick_is_rejected_with_its_reason_and_its_neighbours_pass(bad, reason):
    before, after = tick(price=1), tick(price=2)
    for decoded, place in (
        (decode(before, bad, after), (1, 0)),
        (decode(array(before, bad, after)), (0, 1)),
    ):
        assert [row[2] for row in rows(decoded)] == [1, 2]
        assert decoded.rejected_counts == {reason: 1}
        [rejection] = decoded.rejected
        assert (rejection.index, rejection.position) == place
        assert rejection.text == bad[:1024].decode(errors="backslashreplace")


def test_the_future_is_measured_from_each_messages_own_arrival():
    decoded = decode_ticks([tick(), tick()], [OPEN - MINUTE - 1, OPEN - MINUTE], MINUTE)
    assert rows(decoded) == [("SPY", OPEN, 167.41, 0, OPEN - MINUTE)]
    assert decoded.rejected_counts == {"future_timestamp": 1}


@pytest.mark.parametrize("whole", [tick(), array(tick(), tick())])
def test_two_halves_of_a_message_never_join(whole):
    for cut in range(1, len(whole)):
        decoded = decode(whole[:cut], whole[cut:])
        assert (decoded.runs, decoded.rejected_counts) == ([], {"bad_json": 2})


def test_a_message_past_a_limit_is_rejected_whole():
    largest = tick().ljust(LARGEST_MESSAGE)
    decoded = decode(largest, largest + b" ", array(*[b"0"] * 300_001))
    assert (decoded.accepted, decoded.rejected_counts) == (1, {"too_large": 2})


def test_many_rejections_are_all_counted_but_few_are_kept():
    decoded = decode(*[b"\xff" * 2000] * 150, packed(prices=(0, 0)))
    assert decoded.rejected_counts == {"bad_json": 150, "bad_price": 2}
    assert [each.index for each in decoded.rejected] == list(range(100))
    assert len(decoded.rejected[0].text.encode()) == 1024


def test_a_run_ends_only_where_the_span_changes():
    decoded = decode(tick(), packed(), packed(span=DAY), b"junk", packed(span=DAY), tick())
    assert [(len(ticks), ticks.span) for ticks, _ in decoded.runs] == [(3, 0), (4, DAY), (1, 0)]


def test_a_run_lists_only_the_symbols_of_valid_ticks():
    [(ticks, _)] = decode(tick(symbol="X", price=0), tick(symbol=""), tick(), packed()).runs
    assert ticks.symbols == ("SPY", "A", "B")


def documented_bytes(version=1, span=5, codes=(1, 0), symbols=b'["A","B"]'):
    header = struct.pack("<4sIqII", b"\x89TWT", version, span, 2, len(symbols))
    return header + struct.pack("<2q2d2I", OPEN, OPEN + 1, 2.0, 3.0, *codes) + symbols


def test_packing_writes_the_documented_bytes_without_unused_symbols():
    message = packed(symbols=("A", "unused", "B"), codes=(2, 0), span=5)
    assert message == documented_bytes()
    assert rows(decode(message)) == [("B", OPEN, 2.0, 5, NOW), ("A", OPEN + 1, 3.0, 5, NOW)]


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (packed(prices=(2, math.nan)), "bad_price"),
        (packed(times=(OPEN, -(2**63))), "bad_timestamp"),
        (packed(times=(OPEN, 2**63 - 1)), "future_timestamp"),
        (packed(symbols=("A\n", "B")), "bad_symbol"),
        (documented_bytes(codes=(1, 2**32 - 1)), "bad_symbol"),
    ],
)
def test_a_bad_packed_tick_is_rejected_alone(message, reason):
    decoded = decode(message)
    assert ([row[0] for row in rows(decoded)], decoded.rejected_counts) == (["B"], {reason: 1})


@pytest.mark.parametrize(
    "message",
    [
        packed()[:10],
        packed()[:-1],
        packed() + b" ",
        documented_bytes(version=2),
        documented_bytes(span=-1),
        documented_bytes(symbols=b"[1,2]"),
        documented_bytes(symbols=b'["\xff","B"]'),
        documented_bytes(symbols=b'["A","B","C"]'),
    ],
)
def test_a_damaged_packed_message_is_rejected_whole(message):
    decoded = decode(message, tick())
    assert (decoded.accepted, decoded.rejected_counts) == (1, {"bad_json": 1})


values = st.one_of(
    st.sampled_from([..., None, True, "2.5", "null", 3, OPEN, "2013-10-07", "X"]),
    st.floats(),
    st.integers(),
    st.text(max_size=12),
    st.text("0123456789-:.TZe+ ", max_size=30),
)
names = st.sampled_from(["symbol", "timestamp", "price", "bid", "ask", "extra"])
json_ticks = st.dictionaries(names, values, max_size=3).map(lambda changes: tick(**changes))
whole_messages = st.one_of(
    json_ticks,
    st.lists(json_ticks, max_size=4).map(lambda items: array(*items)),
    st.builds(packed, prices=st.tuples(st.floats(), st.just(1.0)), span=st.sampled_from([0, DAY])),
)


@st.composite
def damaged_messages(draw):
    message = draw(whole_messages)
    at = draw(st.integers(0, len(message)))
    return message[:at] + draw(st.binary(max_size=2)) + message[at + draw(st.integers(0, 2)) :]


@pytest.mark.slow
@given(st.lists(whole_messages | damaged_messages() | st.binary(), max_size=8))
def test_any_messages_decode_the_same_together_as_one_by_one(messages):
    arrivals = [NOW + index for index in range(len(messages))]
    together = decode_ticks(messages, arrivals, MINUTE)
    alone = [
        decode_ticks([each], [at], MINUTE) for each, at in zip(messages, arrivals, strict=True)
    ]
    assert rows(together) == [row for each in alone for row in rows(each)]
    assert [(each.index, each.reason, each.text) for each in together.rejected] == [
        (index, each.reason, each.text) for index, one in enumerate(alone) for each in one.rejected
    ]
    assert together.rejected_counts == Counter(each.reason for each in together.rejected)
    assert all(1e-15 <= row[2] <= 1e15 for row in rows(together))


@given(st.lists(json_ticks, max_size=6))
def test_ticks_decode_the_same_in_an_array_as_alone(items):
    joined, apart = decode(array(*items)), decode(*items)
    assert (rows(joined), joined.rejected_counts) == (rows(apart), apart.rejected_counts)
    assert joined.accepted + len(joined.rejected) == len(items)
