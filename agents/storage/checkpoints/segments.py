"""Parts of a checkpoint, named by their content, so that an unchanged one is not written again."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cramjam
import numpy as np

from agents.messages import arrays

_LARGEST_INLINE = 16_384  # bytes
_MOST_KEYS = 100  # a table with more is of books or of symbols, and has no arrays


@dataclass(frozen=True, slots=True)
class Apart:
    """A value that gets a segment of its own, unless it is small."""

    value: object


class SegmentWriter:
    def __init__(self) -> None:
        self.segments: dict[bytes, bytes] = {}

    def divided(self, value: Any) -> Any:
        """With references in place of its large arrays, and of what is marked `Apart`."""
        if isinstance(value, Apart):
            data = arrays.encode(inner := self.divided(value.value))
            return self._keep(data) if len(data) > _LARGEST_INLINE else inner
        if isinstance(value, np.ndarray) and value.nbytes > _LARGEST_INLINE:
            return self._keep(arrays.encode(value))
        if isinstance(value, dict) and len(value) <= _MOST_KEYS:
            return {key: self.divided(each) for key, each in value.items()}
        return value

    def whole(self, value: object) -> arrays.Reference:
        return self._keep(arrays.encode(value))

    def _keep(self, data: bytes) -> arrays.Reference:
        packed = bytes(cramjam.zstd.compress(data, level=1))
        self.segments[name := name_of(packed)] = packed
        return arrays.Reference(name)


def name_of(segment: bytes) -> bytes:
    return hashlib.sha256(segment).hexdigest()[:32].encode()


def resolved(value: Any, segments: Mapping[bytes, bytes]) -> Any:
    """With what its references stand for."""
    if isinstance(value, arrays.Reference):
        data = bytes(cramjam.zstd.decompress(segments[value.name]))
        return resolved(arrays.decode(data), segments)
    if isinstance(value, dict) and len(value) <= _MOST_KEYS:
        return {key: resolved(each, segments) for key, each in value.items()}
    return value
