"""Ticks as binary columns, for senders that have many at once.

docs/reference/messages.md has the bytes.
"""

import struct

import msgspec
import numpy as np

from agents.messages.bounds import LONGEST_SPAN
from agents.messages.json_ticks import DECODE_ERRORS
from agents.messages.rejections import MalformedError
from riskcore.feed.ticks import Ticks

MAGIC = b"\x89TWT"  # 0x89 starts no UTF-8 text
_VERSION = 1
_HEADER = struct.Struct("<4sIqII")  # magic, version, span, ticks, bytes of symbols
_BYTES_PER_TICK = 20
_decode_symbols = msgspec.json.Decoder(tuple[str, ...]).decode


def pack_ticks(ticks: Ticks) -> bytes:
    """One message, of 20 bytes a tick plus the symbols used. The caller keeps it within 8 MiB."""
    used = np.bincount(ticks.codes, minlength=len(ticks.symbols)) > 0
    symbols = msgspec.json.encode([ticks.symbols[code] for code in np.flatnonzero(used).tolist()])
    return b"".join(
        (
            _HEADER.pack(MAGIC, _VERSION, ticks.span, len(ticks), len(symbols)),
            ticks.times.astype("<i8", copy=False).tobytes(),
            ticks.prices.astype("<f8", copy=False).tobytes(),
            (np.cumsum(used) - 1).astype("<u4")[ticks.codes].tobytes(),
            symbols,
        )
    )


def unpack_ticks(message: bytes) -> Ticks:
    """The columns as they were sent, with their values unchecked, or a MalformedError."""
    if len(message) < _HEADER.size:
        raise _malformed("ends inside its header")
    _, version, span, count, symbol_bytes = _HEADER.unpack_from(message)
    if version != _VERSION:
        raise _malformed(f"has version {version}; this monitor reads version {_VERSION}")
    symbols_at = _HEADER.size + count * _BYTES_PER_TICK
    if len(message) != symbols_at + symbol_bytes:
        raise _malformed(f"has {len(message)} bytes; its header says {symbols_at + symbol_bytes}")
    if not 0 <= span <= LONGEST_SPAN:
        raise _malformed(f"has a span of {span} ns; a span is 0 to 100 years")
    try:
        symbols = _decode_symbols(message[symbols_at:])
    except DECODE_ERRORS:
        raise _malformed("does not list its symbols as a JSON array of strings") from None
    if len(symbols) > count:
        raise _malformed("lists more symbols than it has ticks")
    times = np.frombuffer(message, "<i8", count, _HEADER.size).astype(np.int64)
    prices = np.frombuffer(message, "<f8", count, _HEADER.size + 8 * count).astype(np.float64)
    codes = np.frombuffer(message, "<u4", count, _HEADER.size + 16 * count).astype(np.int64)
    if count and codes.max() >= len(symbols):
        # One empty name stands for every code outside the list, so that those ticks alone fail.
        codes, symbols = np.minimum(codes, len(symbols)), (*symbols, "")
    return Ticks(symbols, codes, times, prices, span)


def _malformed(problem: str) -> MalformedError:
    return MalformedError("bad_json", f"the packed message {problem}")
