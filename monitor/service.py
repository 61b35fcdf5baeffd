"""The answers to HTTP requests, from this worker's memory or else from Redis."""

import asyncio
from collections.abc import Sequence

from agents import keys
from agents.errors import BackloggedError, UnavailableError
from agents.gateway import Gateway
from agents.messages.control import MAGIC, finish_input
from agents.messages.fills import holds_fills
from agents.reader import read_events, read_values
from agents.requests import Request
from agents.worker import Worker
from riskcore.times import parse_duration


class WorkerService:
    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self.gateway = Gateway(worker)
        self.max_clock_skew = parse_duration(worker.settings.feed.max_clock_skew)

    @property
    def signed_symbols(self) -> frozenset[str]:
        return self._worker.settings.signed_symbols

    async def submit_ticks(self, message: bytes) -> None:
        if self._worker.transport.backlogged:
            raise BackloggedError("the monitor is behind on its input; send this again shortly")
        # The caller is told that a control message or a fill is no tick, so neither may act.
        if message.startswith(MAGIC) or holds_fills(message):
            message = b"not ticks: " + message
        await self._worker.transport.append(message)

    async def finish_ticks(self) -> None:
        await finish_input(self._worker.transport)

    async def ask(self, request: Request) -> bytes:
        return await self._worker.ask(request)

    def symbols_past_the_limit(self, symbols: Sequence[str]) -> set[str]:
        publisher = next(iter(self._worker.publishers.values()), None)
        known = publisher.shard.engine.symbols if publisher else ()
        new = [symbol for symbol in dict.fromkeys(symbols) if symbol not in known]
        return set(new[max(self._worker.settings.feed.max_symbols - len(known), 0) :])

    async def books(self) -> list[bytes]:
        return await self._books(list(self._worker.settings.books))

    async def book(self, name: str) -> bytes | None:
        return (await self._books([name]))[0] if name in self._worker.settings.books else None

    async def instrument(self, symbol: str) -> bytes | None:
        return (await read_values(self._worker.connection, [keys.instrument(symbol)]))[0]

    async def events(self, limit: int, book: str | None, after: str | None) -> list[bytes]:
        return await read_events(self._worker.connection, limit, book, after)

    async def metrics(self) -> bytes:
        return await asyncio.to_thread(self._worker.metrics.render)

    def health(self) -> list[str]:
        return self._worker.health()

    def readiness(self) -> list[str]:
        return self._worker.readiness()

    async def _books(self, names: list[str]) -> list[bytes]:
        found: dict[str, bytes | None] = {}
        for name in names:
            if publisher := self._worker.publishers.get(self._worker.shard_of(name)):
                found[name] = publisher.books.get(name) if publisher.report else None
        others = [name for name in names if name not in found]
        values = await read_values(self._worker.connection, [keys.book(name) for name in others])
        found.update(zip(others, values, strict=True))
        snapshots = []
        for name in names:
            if (snapshot := found[name]) is None:
                raise UnavailableError(f"{name} has no current figures: its worker is catching up")
            snapshots.append(snapshot)
        return snapshots
