"""Large bodies, sent a slice at a time, because one copy of many megabytes stalls the loop."""

import asyncio
from collections.abc import AsyncIterator, Sequence

from aiohttp import web

_SLICE = 256 * 1024  # bytes


def json_list(before: bytes, items: Sequence[bytes], after: bytes) -> list[bytes]:
    """The parts of a document that has a list of finished JSON between `before` and `after`."""
    separated = [b","] * (2 * len(items) - 1)
    separated[::2] = items
    return [before, b"[", *separated, b"]", after]


async def slices(parts: Sequence[bytes]) -> AsyncIterator[bytes]:
    """The same bytes, with short parts joined and long ones cut. Other tasks run in between."""
    held = bytearray()
    for part in parts:
        for start in range(0, len(part), _SLICE):
            held += part[start : start + _SLICE]
            if len(held) >= _SLICE:
                yield bytes(held)
                held.clear()
                await asyncio.sleep(0)  # a write waits only for a reader that is behind
    if held:
        yield bytes(held)


def sliced_response(parts: Sequence[bytes], headers: dict[str, str]) -> web.Response:
    size = sum(map(len, parts))
    if size <= _SLICE:
        return web.Response(body=b"".join(parts), headers=headers)
    return web.Response(body=slices(parts), headers={**headers, "Content-Length": str(size)})
