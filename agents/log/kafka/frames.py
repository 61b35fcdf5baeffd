"""A reduced batch as a message of the frames topic."""

from dataclasses import fields
from typing import Any

import msgspec

from agents.errors import StateError
from agents.messages import arrays
from agents.messages.batches import Booking, ReducedBatch, RejectedInput
from riskcore.feed.frames import ROW, Frame, Stamp
from riskcore.records import restore, store

_MAGIC = b"\x89TWF\x01"  # the last byte is the format's version


def encode_reduced(reduced: ReducedBatch) -> bytes:
    inputs = [
        {**_values(each), "rows": store(each.rows)} if isinstance(each, Frame) else each
        for each in reduced.inputs
    ]
    return _MAGIC + arrays.encode({**_values(reduced), "inputs": inputs})


def decode_reduced(message: bytes, where: str) -> ReducedBatch:
    """Raise StateError for anything that this version did not write: skipping it would lose it."""
    try:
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
