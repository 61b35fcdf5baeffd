"""Reading a checkpoint, which its writer may replace meanwhile."""

import asyncio
from collections.abc import Awaitable, Sequence
from typing import NamedTuple, cast

from agents.storage import keys
from agents.storage.checkpoints.manifest import Checkpoint, corrupt, decode_checkpoint
from agents.storage.checkpoints.segments import name_of
from agents.storage.connection import Connection

_AT_ONCE = 8  # segments


class Stored(NamedTuple):
    checkpoint: Checkpoint
    segments: dict[bytes, bytes]


async def load_manifest(connection: Connection, shard: int = 0) -> Checkpoint | None:
    async with connection.guarded() as client:
        data = cast(bytes | None, await client.get(key := keys.checkpoint(shard)))
    return None if data is None else decode_checkpoint(data, key)


async def load_checkpoint(connection: Connection, shard: int = 0) -> Stored | None:
    segments: dict[bytes, bytes] = {}
    checkpoint = await load_manifest(connection, shard)
    while checkpoint:
        segments = {name: segments[name] for name in checkpoint.segments if name in segments}
        wanted = [name for name in checkpoint.segments if name not in segments]
        for start in range(0, len(wanted), _AT_ONCE):
            segments |= await _sound_segments(connection, wanted[start : start + _AT_ONCE])
        if len(segments) == len(checkpoint.segments):
            return Stored(checkpoint, segments)
        before, checkpoint = checkpoint.segments, await load_manifest(connection, shard)
        if checkpoint and checkpoint.segments == before:
            raise corrupt(f"{keys.checkpoint(shard)}, with its segments in {keys.SEGMENTS},")
    return None


async def _sound_segments(connection: Connection, names: Sequence[bytes]) -> dict[bytes, bytes]:
    async with connection.guarded() as client:
        found = await cast(Awaitable[list[bytes | None]], client.hmget(keys.SEGMENTS, list(names)))
    named = await asyncio.to_thread(lambda: {name_of(each): each for each in found if each})
    return {name: named[name] for name in names if name in named}


async def already_announced(connection: Connection, shard: int, ids: Sequence[str]) -> set[str]:
    found: set[str] = set()
    async with connection.guarded() as client:
        for start in range(0, len(ids), 1000):
            some = list(ids[start : start + 1000])
            scores = await client.zmscore(keys.announced(shard), some)
            found |= {each for each, score in zip(some, scores, strict=True) if score is not None}
    return found
