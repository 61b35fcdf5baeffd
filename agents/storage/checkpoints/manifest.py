"""The stored form of a replica: its engine's state and the input that led to it.

`agents/shard/saver.py` saves it.
"""

import struct
import zlib
from typing import Any

import msgspec

from agents.errors import StateError
from agents.messages import arrays
from agents.messages.batches import Offset, Piece
from riskcore.books.changes import Fill
from riskcore.limits.reservations import Reservation

FORMAT = 2

_MAGIC = b"TAILWATCH"
_HEADER = struct.Struct("<9sII")  # the magic, the format and the CRC-32 of the rest


class Checkpoint(msgspec.Struct, kw_only=True):
    log: str  # the log that the positions refer to
    shards: int
    position: Offset
    sources: dict[int, Offset]  # how far each source of ticks has been applied
    engine: dict[str, Any]
    reservations: list[Reservation] = []  # those that format 1 had as partly filled
    arrivals: dict[int, int] = {}  # when the newest input applied of each source was logged
    pieces: list[Piece] = []  # of batches that are not yet whole
    segments: list[bytes] = []  # all that `engine` refers to
    of_all_books: bool = False  # format 1 had a checkpoint for each shard
    fills: list[tuple[Fill, int]] = []  # the newest and their arrivals, for reservations to count
    holdings: int | None = None  # a digest of the positions
    history: str = ""  # the stamp of a history that the engine has taken whole


def corrupt(key: str) -> StateError:
    return StateError(
        f"the checkpoint in the Redis key {key} is corrupt and was left as it is; restore it from "
        "a backup, or delete that key to start afresh without its positions and counts"
    )


def encode_checkpoint(checkpoint: Checkpoint) -> memoryview:
    data = bytearray(_HEADER.size)
    arrays.encode_after(data, checkpoint)
    view = memoryview(data)
    _HEADER.pack_into(view, 0, _MAGIC, FORMAT, zlib.crc32(view[_HEADER.size :]))
    return view


def decode_checkpoint(data: bytes, key: str) -> Checkpoint:
    """Raise StateError for a checkpoint that is damaged, or that a newer version wrote."""
    damaged = corrupt(key)
    if len(data) < _HEADER.size or not data.startswith(_MAGIC):
        raise damaged
    _, version, checksum = _HEADER.unpack_from(data)
    if version > FORMAT:
        raise StateError(
            f"the checkpoint in the Redis key {key} has format {version}, and this version reads "
            f"up to {FORMAT}; it was left as it is. Run a newer tailwatch"
        )
    body = memoryview(data)[_HEADER.size :]
    if zlib.crc32(body) != checksum:
        raise damaged
    try:
        return msgspec.convert(arrays.decode(body), Checkpoint)
    except (msgspec.MsgspecError, ValueError, TypeError):
        raise damaged from None
