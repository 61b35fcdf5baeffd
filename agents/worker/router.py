"""Getting a request about a book to the shard that holds it, on this worker or another."""

from agents.errors import UnavailableError
from agents.log.transport import Transport
from agents.messages.requests import Check, Request, Settle
from agents.shard.handlers import answer
from agents.shard.ownership import OwnedShards
from agents.shard.runner import ShardRunner
from agents.storage.connection import Connection
from agents.worker.health import Health
from agents.worker.rpc import Rpc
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
        shard = self._shards.shard_of(request.book)
        if shard in self._shards.runners or not self._transport.shared:
            return await self._answer(request)
        return await self.rpc.call(shard, request)

    async def _answer(self, request: Request) -> bytes:
        shards = self._shards
        known = request.book in shards.settings.books
        runner = shards.runners.get(shards.shard_of(request.book)) if known else None
        impediment: tuple[Reason, str] | None = None
        behind = self._transport.backlogged or not self._transport.settled
        if problems := self._health.outages():
            impediment = "unavailable", problems[0]
        elif (stopped := self._health.input_problem) and not isinstance(request, Settle):
            impediment = "catching_up", stopped
        elif not (runner and runner.report) or (behind and not isinstance(request, Settle)):
            impediment = "catching_up", f"the worker of {request.book} is catching up"
        if runner and (impediment is None or self._may_close(request, runner)):
            return await answer(request, runner, shards.thread, impediment)
        assert impediment is not None
        if impediment[0] == "unavailable":
            raise UnavailableError(impediment[1])
        raise UnanswerableError(*impediment)

    def _may_close(self, request: Request, runner: ShardRunner) -> bool:
        """Whether it looks like an exit that can be recorded. Anything else is denied at once,
        without a wait for an engine that is busy."""
        unsound = self._health.liveness() or self._health.dependencies["redis"].problem
        if not isinstance(request, Check) or unsound or not runner.report:
            return False
        holdings = runner.shard.engine.holdings
        return Proposal(holdings, request.book, request.order.netted, {}).closes
