"""Getting a request about a book to the shard that holds it, on this worker or another."""

from agents.errors import UnavailableError
from agents.log.transport import Transport
from agents.messages.requests import Check, Request, Settle
from agents.shard.handlers import answer
from agents.shard.ownership import OwnedShards
from agents.storage.connection import Connection
from agents.storage.layout import LEAD
from agents.worker.health import Health
from agents.worker.rpc import Rpc
from riskcore.books.settings import lineage
from riskcore.errors import UnanswerableError
from riskcore.limits.decisions import Reason
from riskcore.limits.proposal import Proposal


class RequestRouter:
    def __init__(
        self, connection: Connection, transport: Transport, shards: OwnedShards, health: Health
    ) -> None:
        self.rpc = Rpc(connection, shards.worker_id, self._answer)
        self._transport = transport
        self._shards = shards
        self._health = health

    async def ask(self, request: Request) -> bytes:
        """The owner's answer, as JSON. May raise UnavailableError or UnanswerableError."""
        if request.book not in self._shards.settings.books:
            raise UnanswerableError("unknown_book", f"there is no book named {request.book[:80]!r}")
        shard = self._shard_for(request)
        if shard in self._shards.held or not self._transport.shared:
            return await self._answer(request)
        return await self.rpc.call(shard, request)

    def settling_shards(self, book: str) -> list[int]:
        """Those that must have a change before it counts as applied: the one that checks its book
        first, then those that show it, and the lead. One of this worker's speaks for the rest."""
        shards = self._shards
        if shards.loaded is None or book not in shards.settings.books:
            return [LEAD]
        layout, line = shards.replica.layout, lineage(shards.settings.books, book)
        needed = dict.fromkeys([*map(layout.valuer_of, reversed(line)), LEAD])
        own = [shard for shard in needed if shard in shards.held]
        return [shard for shard in needed if shard not in own[1:]]

    def _shard_for(self, request: Request) -> int:
        shards = self._shards
        if isinstance(request, Settle) and request.shard is not None:
            return request.shard
        return (
            shards.replica.layout.keeper_of(shards.settings, request.book)
            if shards.loaded
            else LEAD
        )

    async def _answer(self, request: Request) -> bytes:
        shards = self._shards
        known = request.book in shards.settings.books
        shard = shards.held.get(self._shard_for(request)) if known else None
        current = shard is not None and shards.publisher.is_current(shard.number)
        impediment: tuple[Reason, str] | None = None
        behind = self._transport.backlogged or not self._transport.settled
        if problems := self._health.outages():
            impediment = "unavailable", problems[0]
        elif (stopped := self._health.input_problem) and not isinstance(request, Settle):
            impediment = "catching_up", stopped
        elif not current or (behind and not isinstance(request, Settle)):
            impediment = "catching_up", f"the worker of {request.book} is catching up"
        if shard and current and (impediment is None or self._may_close(request)):
            return await answer(request, shard, shards, impediment)
        assert impediment is not None
        if impediment[0] == "unavailable":
            raise UnavailableError(impediment[1])
        raise UnanswerableError(*impediment)

    def _may_close(self, request: Request) -> bool:
        """Whether it looks like an exit that can be recorded. Anything else is denied at once,
        without a wait for an engine that is busy."""
        unsound = self._health.liveness() or self._health.dependencies["redis"].problem
        if not isinstance(request, Check) or unsound:
            return False
        holdings = self._shards.replica.engine.holdings
        return Proposal(holdings, request.book, request.order.netted, {}).closes
