"""Sending recorded ticks through the input log, and resuming where an earlier run stopped."""

import asyncio
from collections.abc import AsyncIterable, Callable
from functools import partial
from typing import Any

from agents.faults import until_available
from agents.messages.control import finish_input
from agents.storage import keys
from agents.worker.assembly import Worker
from riskcore.feed.ticks import Ticks

_POLL_SECONDS = 0.005
_POLLS_BEFORE_REPEATING = 2000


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
        try:
            async for ticks in rest:
                sent += len(ticks)
                await self._send_once(ticks, sent)
                advance(len(ticks))
            await self._finish()
        finally:
            self._worker.replaying = False

    async def _finish(self) -> None:
        # A replica that is loaded anew forgets having seen the end, so that is said again.
        while True:
            token = await until_available(partial(finish_input, self._worker.transport))
            self._worker.replaying = False
            for _ in range(_POLLS_BEFORE_REPEATING):
                if self._published(token):
                    return
                await asyncio.sleep(_POLL_SECONDS)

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
        transport, publisher = self._worker.transport, self._worker.shards.publisher
        ended = publisher.finishes.count(token) >= transport.sources
        return ended and transport.settled
