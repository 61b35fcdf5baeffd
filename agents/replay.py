"""Sending recorded ticks through the input log, and resuming where an earlier run stopped."""

import asyncio
import uuid
from collections.abc import AsyncIterable, Callable
from functools import partial
from typing import Any

from agents import keys
from agents.connection import until_available
from agents.messages.control import Finish
from agents.worker import Worker
from riskcore.engine.ticks import Ticks


class Replay:
    """One recording, known across restarts by the `fingerprint` of its content."""

    def __init__(self, worker: Worker, fingerprint: str) -> None:
        self._worker = worker
        self._fingerprint = fingerprint

    async def already_sent(self) -> int:
        """How many of its ticks are in the log, or behind a checkpoint."""
        return await until_available(self._read_bookmark)

    async def send(
        self, rest: AsyncIterable[Ticks], sent: int, advance: Callable[[int], None]
    ) -> None:
        """Log the ticks after the first `sent`, and return once their figures are published."""
        self._worker.replaying = True
        async for ticks in rest:
            sent += len(ticks)
            await self._send_once(ticks, sent)
            advance(len(ticks))
        token = await until_available(partial(finish_input, self._worker))
        self._worker.replaying = False
        while not self._published(token):  # noqa: ASYNC110
            await asyncio.sleep(0.005)

    async def _read_bookmark(self) -> int:
        async with self._worker.connection.guarded() as client:
            return int(await client.hget(keys.REPLAYS, self._fingerprint) or 0)

    async def _send_once(self, ticks: Ticks, sent: int) -> None:
        attempts = 0

        def bookmark(transaction: Any) -> None:
            transaction.hset(keys.REPLAYS, self._fingerprint, sent)

        async def attempt() -> None:
            nonlocal attempts
            attempts += 1
            # A write whose answer was lost may have been logged all the same.
            if attempts == 1 or await self._read_bookmark() < sent:
                await self._worker.transport.append_recorded(ticks, bookmark)

        await until_available(attempt)

    def _published(self, token: str) -> bool:
        sources = self._worker.transport.sources
        return all(p.finishes.count(token) >= sources for p in self._worker.publishers.values())


async def finish_input(worker: Worker) -> str:
    """Tell every source that the recording has ended. Return the id of that message."""
    token = uuid.uuid4().hex
    for source in range(worker.transport.sources):
        await worker.transport.signal(source, Finish(token))
    return token
