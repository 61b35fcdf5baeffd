"""Getting a request about a book to the shard that holds it, on this worker or another."""

from agents.errors import UnavailableError
from agents.log.transport import Transport
from agents.messages.requests import Request, Settle
from agents.shard.handlers import answer
from agents.shard.ownership import OwnedShards
from agents.storage.connection import Connection
from agents.worker.health import Health
from agents.worker.rpc import Rpc
from riskcore.errors import UnanswerableError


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
        shard = self._shards.shard_of(request.book)
        if shard in self._shards.runners or not self._transport.shared:
            return await self._answer(request)
        return await self.rpc.call(shard, request)

    async def _answer(self, request: Request) -> bytes:
        shards = self._shards
        known = request.book in shards.settings.books
        runner = shards.runners.get(shards.shard_of(request.book)) if known else None
        if problems := self._health.outages():
            raise UnavailableError(problems[0])
        behind = self._transport.backlogged or not self._transport.settled
        if not (runner and runner.report) or (behind and not isinstance(request, Settle)):
            raise UnanswerableError("catching_up", f"the worker of {request.book} is catching up")
        return await answer(request, runner, shards.thread)
