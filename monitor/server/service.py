"""The answers to HTTP requests, from this worker's memory or else from Redis."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

import msgspec

from agents.errors import BackloggedError, UnavailableError
from agents.messages.control import MAGIC, finish_input
from agents.messages.fills import holds_fills
from agents.messages.requests import BookTrading, Request
from agents.messages.source_status import SourceStatus
from agents.storage import keys
from agents.storage.changes import Author
from agents.storage.charts import ChartPoint, charted_figure
from agents.storage.reader import AuditFilter, read_audit, read_events, read_list, read_values
from agents.worker.assembly import Worker
from agents.worker.gateway import Gateway
from agents.worker.kill_switch import set_trading
from agents.worker.records import Records
from monitor.schemas import Chart
from riskcore.books.trading import TradingState
from riskcore.errors import UnanswerableError
from riskcore.results import BookSnapshot, BreachEvent, RiskFigure
from riskcore.times import parse_duration

_CHARTED_EVENTS = 5000  # the newest of a book that are searched for its breaches


class WorkerService:
    def __init__(self, worker: Worker, simulated: bool = False) -> None:
        self.simulated = simulated
        self._worker = worker
        self.gateway = Gateway(worker)
        self.records = Records(worker)
        self.max_clock_skew = parse_duration(worker.settings.feed.max_clock_skew)

    @property
    def signed_symbols(self) -> frozenset[str]:
        return self._worker.settings.signed_symbols

    async def submit_ticks(self, message: bytes) -> None:
        # A backlog cannot clear while the log is away, so that is the cause to name.
        away = any(each.problem for each in self._worker.health.dependencies.values())
        if self._worker.transport.backlogged and away:
            raise UnavailableError(self._worker.health.outages()[0])
        if self._worker.transport.backlogged:
            raise BackloggedError("the monitor is behind on its input; send this again shortly")
        # The caller is told that a control message or a fill is no tick, so neither may act.
        # Kafka's reader takes a schema registry's framing off, which could uncover a fill.
        framed = message.startswith(b"\0") and b'"book"' in message
        if framed or message.startswith(MAGIC) or holds_fills(message):
            message = b"not ticks: " + message
        await self._worker.transport.append(message)

    async def finish_ticks(self) -> None:
        await finish_input(self._worker.transport)

    async def ask(self, request: Request) -> bytes:
        return await self._worker.router.ask(request)

    async def set_trading(
        self, book: str, state: TradingState, author: Author, may_loosen: bool
    ) -> BookTrading:
        return await set_trading(self._worker.shards, book, state, author, may_loosen)

    async def audit(self, wanted: AuditFilter, after: str | None, limit: int) -> list[bytes]:
        return await read_audit(self._worker.connection, wanted, after, limit)

    def symbols_past_the_limit(self, symbols: Sequence[str]) -> set[str]:
        replica = self._worker.shards.loaded
        known = replica.engine.symbols if replica else ()
        new = [symbol for symbol in dict.fromkeys(symbols) if symbol not in known]
        return set(new[max(self._worker.settings.feed.max_symbols - len(known), 0) :])

    async def books(self) -> list[bytes]:
        return await self._books(list(self._worker.settings.books))

    async def book(self, name: str) -> bytes | None:
        return (await self._books([name]))[0] if name in self._worker.settings.books else None

    async def current_books(self) -> dict[str, bytes | None]:
        names = list(self._worker.settings.books)
        found = self._own_books(names)
        with suppress(UnavailableError):
            found |= await self._published_books([name for name in names if name not in found])
        return {name: found.get(name) for name in names}

    async def chart(self, name: str) -> Chart:
        if (published := await self.book(name)) is None:
            raise UnanswerableError("unknown_book", f"there is no book named {name[:80]!r}")
        book = msgspec.json.decode(published, type=BookSnapshot)
        figure = charted_figure(self._worker.settings, book)
        stored = await read_list(self._worker.connection, keys.chart(book.day or "", name))
        points = msgspec.json.decode(b"[%s]" % b",".join(stored), type=list[ChartPoint])
        since = min([book.day or "", *(point.time for point in points[:1])])
        events = map(msgspec.json.decode, await self.events(_CHARTED_EVENTS, name, None))
        breaches = [e for e in events if _is_breach_of(figure, e) and e["timestamp"] > since]
        marked = msgspec.convert(breaches, list[BreachEvent])
        return Chart(name, figure.horizon, figure.method, figure.confidence, points, marked)

    async def instrument(self, symbol: str) -> bytes | None:
        return (await read_values(self._worker.connection, [keys.instrument(symbol)]))[0]

    async def events(self, limit: int, book: str | None, after: str | None) -> list[bytes]:
        return await read_events(self._worker.connection, limit, book, after)

    async def metrics(self) -> bytes:
        return await asyncio.to_thread(self._worker.metrics.render)

    def sources(self) -> list[SourceStatus]:
        return self._worker.health.sources

    def health(self) -> list[str]:
        return self._worker.health.liveness()

    def readiness(self) -> list[str]:
        return self._worker.health.readiness()

    async def _books(self, names: list[str]) -> list[bytes]:
        found = self._own_books(names)
        found |= await self._published_books([name for name in names if name not in found])
        snapshots = []
        for name in names:
            if (snapshot := found[name]) is None:
                raise UnavailableError(f"{name} has no current figures: its worker is catching up")
            snapshots.append(snapshot)
        return snapshots

    def _own_books(self, names: list[str]) -> dict[str, bytes | None]:
        shards = self._worker.shards
        if shards.loaded is None:
            return {}
        publisher, layout = shards.publisher, shards.replica.layout
        current = {shard: publisher.is_current(shard) for shard in shards.numbers}
        return {
            name: publisher.valuer.json(name) if current[shard] else None
            for name in names
            if (shard := layout.valuer_of(name)) in current
        }

    async def _published_books(self, names: list[str]) -> dict[str, bytes | None]:
        values = await read_values(self._worker.connection, [keys.book(name) for name in names])
        return dict(zip(names, values, strict=True))


def _is_breach_of(figure: RiskFigure, event: dict[str, object]) -> bool:
    same = all(event.get(n) == getattr(figure, n) for n in ("horizon", "method", "confidence"))
    return same and event["type"] in ("breach", "intraday_breach")
