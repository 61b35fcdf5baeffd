"""Turning a stream of JSON lines into tick messages, as soon as each line is whole."""

import asyncio
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import Future
from itertools import groupby

import msgspec

from agents.messages.bounds import LARGEST_MESSAGE

_CHUNK = 2**19  # bytes; too few for the longest array, even of `{}`
_LONGEST_JOINED_LINE = 2**16  # with a chunk's other lines, still far below the largest message


async def line_messages(read: Callable[[int], bytes]) -> AsyncIterator[bytes]:
    """Messages for all lines, in order. A line past the size limit is cut just beyond it.

    `read` blocks until some input is there, and returns none at the end.
    """
    unfinished = b""
    while chunk := await _read_in_background(read):
        *lines, unfinished = (unfinished + chunk).split(b"\n")
        unfinished = unfinished[: LARGEST_MESSAGE + 1]
        for message in _messages(lines):
            yield message
    for message in _messages([unfinished]):
        yield message


def _messages(lines: list[bytes]) -> Iterator[bytes]:
    """Whole objects share an array. Anything else goes alone, where it can harm no other line."""
    for joinable, group in groupby((line for line in lines if line.strip()), key=_is_object):
        if joinable:
            yield b"[" + b",".join(group) + b"]"
        else:
            yield from group


def _is_object(line: bytes) -> bool:
    if len(line) > _LONGEST_JOINED_LINE or not line.lstrip().startswith(b"{"):
        return False
    try:
        msgspec.json.decode(line, type=msgspec.Raw)
    except (msgspec.DecodeError, RecursionError):
        return False
    return True


async def _read_in_background(read: Callable[[int], bytes]) -> bytes:
    """In a daemon thread, because an executor's would hold up Ctrl-C until more input came."""
    result: Future[bytes] = Future()
    result.set_running_or_notify_cancel()

    def work() -> None:
        try:
            result.set_result(read(_CHUNK))
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return await asyncio.wrap_future(result)
