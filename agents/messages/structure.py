"""The brackets and commas of a JSON text, found without parsing its values."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from agents.messages.bounds import DEEPEST_NESTING, LONGEST_ARRAY
from agents.messages.rejections import MalformedError
from riskcore.arrays import Ints
from riskcore.kernel import kernel

# No valid text this short can nest too deeply.
SHALLOW_LENGTH = 2 * DEEPEST_NESTING

_QUOTE, _BACKSLASH, _COMMA, _OPEN_ARRAY, _CLOSE_ARRAY, _OPEN_OBJECT, _CLOSE_OBJECT = b'"\\,[]{}'
_NO_COMMAS = np.empty(0, np.int64)


def nests_too_deeply(text: bytes) -> bool:
    if len(text) <= SHALLOW_LENGTH:
        return False
    return _scan(np.frombuffer(text, np.uint8), _NO_COMMAS)[0] > DEEPEST_NESTING


def split_items(message: bytes) -> list[bytes]:
    """The text of each item of an array, valid or not. Any other message is its own one item."""
    if message.startswith(b"\0\0") and len(message) > 5:  # a schema registry's byte, and an id
        raise MalformedError(
            "bad_json",
            "it starts with a schema's id, as from Confluent's serializers, and only JSON in that "
            "framing is read, from Kafka; send JSON in place of Avro or Protobuf",
        )
    text = message.removeprefix(b"\xef\xbb\xbf").strip()
    if not text.startswith(b"["):
        return [text]
    commas = np.empty(min(len(text), LONGEST_ARRAY), np.int64)
    _, count, end = _scan(np.frombuffer(text, np.uint8), commas)
    if count >= LONGEST_ARRAY:
        raise MalformedError("too_large", f"an array holds at most {LONGEST_ARRAY:,} ticks")
    if end != len(text) - 1 or text[end] != _CLOSE_ARRAY:
        raise MalformedError("bad_json", "the array does not end where the message ends")
    bounds = [0, *commas[:count].tolist(), end]
    items = [text[start + 1 : stop].strip() for start, stop in pairwise(bounds)]
    return [] if items == [b""] else items


@kernel
def _scan(text: NDArray[np.uint8], commas: Ints) -> tuple[int, int, int]:
    """The outermost value's depth, comma count and last byte. Fills `commas` with those it fits."""
    depth = deepest = count = at = 0
    while at < len(text):
        byte = text[at]
        if byte == _QUOTE:
            at += 1
            while at < len(text) and text[at] != _QUOTE:
                at += 2 if text[at] == _BACKSLASH else 1
        elif byte in (_OPEN_ARRAY, _OPEN_OBJECT):
            depth += 1
            deepest = max(deepest, depth)
        elif byte in (_CLOSE_ARRAY, _CLOSE_OBJECT):
            depth -= 1
            if depth == 0:
                return deepest, count, at
        elif byte == _COMMA and depth == 1:
            if count < len(commas):
                commas[count] = at
            count += 1
        at += 1
    return deepest, count, -1
