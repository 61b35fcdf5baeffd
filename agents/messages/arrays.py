"""MessagePack with numpy arrays in it, as plain numbers: nothing in it can run code."""

from typing import Any

import msgspec
import numpy as np

_ARRAY, _REFERENCE = 1, 2  # the extension types
_KINDS = "bifu"


class Reference:
    """The name of a value that is stored elsewhere."""

    def __init__(self, name: bytes) -> None:
        self.name = name


def encode(value: object) -> bytes:
    return msgspec.msgpack.encode(value, enc_hook=_encode_array)


def encode_after(start: bytearray, value: object) -> None:
    """Extend `start`, which saves a copy of a large value."""
    msgspec.msgpack.Encoder(enc_hook=_encode_array).encode_into(value, start, len(start))


def decode(data: bytes | memoryview) -> Any:
    return msgspec.msgpack.decode(data, ext_hook=_decode_array)


def _encode_array(value: object) -> msgspec.msgpack.Ext:
    if isinstance(value, Reference):
        return msgspec.msgpack.Ext(_REFERENCE, value.name)
    if not isinstance(value, np.ndarray) or value.dtype.kind not in _KINDS:
        raise TypeError(f"cannot store {type(value).__name__}")
    parts = (value.dtype.str, value.shape, np.ascontiguousarray(value).reshape(-1).view("u1").data)
    return msgspec.msgpack.Ext(_ARRAY, msgspec.msgpack.encode(parts))


def _decode_array(code: int, data: memoryview) -> np.ndarray | Reference:
    if code == _REFERENCE:
        return Reference(bytes(data))
    dtype, shape, content = msgspec.msgpack.decode(data, type=tuple[str, list[int], memoryview])
    if code != _ARRAY or np.dtype(dtype).kind not in _KINDS:
        raise ValueError(f"unknown extension {code} of type {dtype}")
    return np.frombuffer(content, dtype).reshape(shape).copy()
