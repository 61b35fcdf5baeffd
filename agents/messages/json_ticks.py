"""Ticks in JSON: a typed decoder for clean messages, and a careful one for all the rest."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any

import msgspec

from agents.messages.bounds import DEEPEST_NESTING, HIGHEST_PRICE, LOWEST_PRICE
from agents.messages.rejections import MalformedError
from agents.messages.structure import SHALLOW_LENGTH, nests_too_deeply

_DECIMAL = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")


class Tick(msgspec.Struct, gc=False):
    """A trade's `price`, or a quote's `bid` and `ask`. A number may be written as a string."""

    symbol: str
    timestamp: int | float | str
    price: float | None = None
    bid: float | None = None
    ask: float | None = None


decode_clean = msgspec.json.Decoder(Tick | list[Tick], strict=False).decode
_decode_one = msgspec.json.Decoder(Tick, strict=False).decode
# Invalid UTF-8 raises a ValueError that is not one of msgspec's.
DECODE_ERRORS = (msgspec.MsgspecError, ValueError, RecursionError)


def decode_singles(messages: Sequence[bytes]) -> list[Tick] | None:
    """The ticks, if every message is one short, clean tick."""
    if max(map(len, messages), default=0) > SHALLOW_LENGTH:
        return None
    try:
        return list(map(_decode_one, messages))
    except DECODE_ERRORS:
        return None


def decode_carefully(text: bytes) -> Tick:
    """One tick, or a MalformedError. Its values are left for the checks that all ticks pass."""
    if nests_too_deeply(text):
        raise MalformedError("too_large", f"a tick nests at most {DEEPEST_NESTING} levels deep")
    try:
        # Tried first so that a tick reads the same beside a bad neighbour as beside good ones.
        return _decode_one(text)
    except DECODE_ERRORS:
        fields = _fields(text)
    for name in ("symbol", "timestamp"):
        if fields.get(name) is None:
            raise MalformedError("missing_field", f"a tick needs a {name}")
    symbol, timestamp = fields["symbol"], fields["timestamp"]
    if not isinstance(symbol, str):
        raise MalformedError("bad_symbol", "a symbol is a string")
    if type(timestamp) not in (int, float, str) or not str(timestamp).isascii():
        timestamp = ""
    return Tick(symbol, timestamp, *(_number(fields.get(name)) for name in ("price", "bid", "ask")))


def mid_price(tick: Tick, signed: bool) -> float:
    """The price of a tick that has no `price`: NaN if either side of its quote is unusable."""
    bid, ask = tick.bid, tick.ask
    if bid is None or ask is None:
        raise MalformedError("missing_field", "a tick needs a price, or both a bid and an ask")
    lowest = -HIGHEST_PRICE if signed else LOWEST_PRICE
    if not (lowest <= bid <= HIGHEST_PRICE and lowest <= ask <= HIGHEST_PRICE):
        return math.nan
    if bid > ask:
        raise MalformedError("crossed_quote", f"the bid {bid} is above the ask {ask}")
    return (bid + ask) / 2


def _fields(text: bytes) -> dict[str, Any]:
    # Unlike msgspec, the standard library reads the NaN and Infinity that it writes.
    try:
        fields = json.loads(text.decode(errors="surrogateescape"))
    except (ValueError, RecursionError) as error:
        raise MalformedError("bad_json", f"not JSON: {error}") from None
    if not isinstance(fields, dict):
        raise MalformedError("bad_json", "a tick is a JSON object")
    return fields


def _number(value: object) -> float | None:
    if value is None:
        return None
    text = str(value).strip() if isinstance(value, int | float | str) else ""
    return float(text) if _DECIMAL.fullmatch(text) else math.nan
