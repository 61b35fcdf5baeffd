"""A reduced batch as a message of the frames topic, or as several."""

import hashlib
from dataclasses import fields
from typing import Any

import msgspec

from agents.errors import StateError
from agents.messages import arrays
from agents.messages.batches import Booking, Piece, ReducedBatch, RejectedInput
from riskcore.feed.frames import ROW, Frame, Stamp
from riskcore.records import restore, store

_MAGIC = b"\x89TWF\x01"  # the last byte is the format's version
_PIECE = b"\x89TWP\x01"
_PIECE_OVERHEAD = 128


def encode_reduced(reduced: ReducedBatch) -> bytes:
    inputs = [
        {**_values(each), "rows": store(each.rows)} if isinstance(each, Frame) else each
        for each in reduced.inputs
    ]
    return _MAGIC + arrays.encode({**_values(reduced), "inputs": inputs})


def divide_frame(message: bytes, largest: int) -> list[bytes]:
    if len(message) <= largest:
        return [message]
    whole, size = decode_frame(message, "a frame of this worker"), largest - _PIECE_OVERHEAD
    of = hashlib.blake2b(message, digest_size=16, salt=size.to_bytes(8)).digest()
    parts = [message[at : at + size] for at in range(0, len(message), size)]
    return [
        _PIECE + arrays.encode(Piece(whole.source, whole.last, of, index, len(parts), part))
        for index, part in enumerate(parts)
    ]


def decode_frame(message: bytes, where: str) -> ReducedBatch | Piece:
    """Raise StateError for anything that this version did not write: skipping it would lose it."""
    try:
        if message.startswith(_PIECE):
            return msgspec.msgpack.decode(message[len(_PIECE) :], type=Piece)
        if not message.startswith(_MAGIC):
            raise ValueError("its format is unknown")
        values = arrays.decode(memoryview(message)[len(_MAGIC) :])
        return ReducedBatch(
            **values
            | {
                "first": tuple(values["first"]),
                "last": tuple(values["last"]),
                "inputs": [_input(each) for each in values["inputs"]],
                "rejected": msgspec.convert(values["rejected"], list[RejectedInput]),
            }
        )
    except (msgspec.MsgspecError, ValueError, TypeError, KeyError) as error:
        raise StateError(
            f"cannot read the message at {where}: {error}. "
            "Only tailwatch may write there; if a newer one did, upgrade this worker"
        ) from None


def _values(record: Frame | ReducedBatch) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _input(values: dict[str, Any]) -> Frame | Booking:
    if "rows" not in values:
        return msgspec.convert(values, Booking)
    stamps = {end: values[end] and Stamp(*values[end]) for end in ("first", "last")}
    columns = {"symbols": tuple(values["symbols"]), "rows": restore(values["rows"], ROW)}
    values.update(stamps | columns)
    return Frame(**values)
