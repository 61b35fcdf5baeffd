"""Passing a request to the worker that owns its book, over Redis channels."""

import asyncio
import itertools
import logging
import time
from collections.abc import Awaitable, Callable
from typing import cast

import msgspec

from agents.errors import UnavailableError
from agents.faults import own_fault, until_available
from agents.messages.requests import Request
from agents.shard.handlers import SETTLE_SECONDS
from agents.storage import keys
from agents.storage.connection import Connection
from riskcore.errors import UnanswerableError

_log = logging.getLogger(__name__)
_PATIENCE = SETTLE_SECONDS + 1

# An owner's token is its worker's id, a colon and a nonce. Returns how many heard the message.
_CALL = f"""
local owner = redis.call('GET', KEYS[1])
if not owner then return 0 end
return redis.call('PUBLISH', '{keys.worker("")}' .. string.match(owner, '^[^:]*'), ARGV[1])
"""


class _Call(msgspec.Struct, tag="call/1"):
    caller: str
    number: int
    deadline: float  # after which nobody waits for the answer
    request: Request


class _Reply(msgspec.Struct, tag="reply/1"):
    number: int
    body: bytes = b""
    reason: str | None = None  # why it is unanswerable
    problem: str | None = None


_MESSAGES = msgspec.msgpack.Decoder(_Call | _Reply)


class Rpc:
    """`answer` serves the requests that other workers pass to this one."""

    def __init__(
        self, connection: Connection, worker_id: str, answer: Callable[[Request], Awaitable[bytes]]
    ) -> None:
        self.worker_id = worker_id
        self._connection = connection
        self._answer = answer
        self._numbers = itertools.count()
        self._waiting: dict[int, asyncio.Future[_Reply]] = {}
        self._warned: set[str] = set()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            await until_available(lambda: self._listen(tasks))

    async def call(self, shard: int, request: Request) -> bytes:
        call = _Call(self.worker_id, next(self._numbers), time.time() + _PATIENCE, request)
        waiting = self._waiting[call.number] = asyncio.get_running_loop().create_future()
        try:
            async with self._connection.guarded() as client:
                sent = client.eval(_CALL, 1, keys.owner(shard), msgspec.msgpack.encode(call))
                heard = await cast(Awaitable[int], sent)
            if not heard:
                raise UnavailableError(f"no worker is running {request.book} just now")
            reply: _Reply = await asyncio.wait_for(waiting, _PATIENCE)
        except TimeoutError:
            raise UnavailableError(f"the worker of {request.book} gave no answer") from None
        finally:
            del self._waiting[call.number]
        if reply.problem is None:
            return reply.body
        if reply.reason:
            raise UnanswerableError(reply.reason, reply.problem)
        raise UnavailableError(reply.problem)

    async def _listen(self, tasks: asyncio.TaskGroup) -> None:
        async with self._connection.guarded() as client, client.pubsub() as channel:
            await channel.subscribe(keys.worker(self.worker_id))
            while True:
                received = await channel.get_message(ignore_subscribe_messages=True, timeout=1)
                own_fault().succeeded()
                match received and self._read(received["data"]):
                    case _Call() as call if time.time() < call.deadline:
                        tasks.create_task(self._serve(call))
                    case _Call():
                        self._warn_once("another worker's request came too late; check the clocks")
                    case _Reply() as reply:
                        waiting = self._waiting.get(reply.number)
                        if waiting and not waiting.done():
                            waiting.set_result(reply)

    def _read(self, data: bytes) -> _Call | _Reply | None:
        try:
            message: _Call | _Reply = _MESSAGES.decode(data)
        except msgspec.MsgspecError:
            self._warn_once("cannot read a request from another worker; is that one newer?")
            return None
        return message

    def _warn_once(self, trouble: str) -> None:
        """The caller learns only that there was no answer."""
        if trouble not in self._warned:
            self._warned.add(trouble)
            _log.warning("%s", trouble)

    async def _serve(self, call: _Call) -> None:
        reply = _Reply(call.number)
        try:
            reply.body = await self._answer(call.request)
        except UnanswerableError as error:
            reply.reason, reply.problem = error.reason, str(error)
        except UnavailableError as error:
            reply.problem = str(error)
        except Exception:
            _log.exception("a request about %s failed", call.request.book)
            reply.problem = "the request failed; its worker's log says why"
        try:
            async with self._connection.guarded() as client:
                await client.publish(keys.worker(call.caller), msgspec.msgpack.encode(reply))
        except UnavailableError as error:
            self._warn_once(f"cannot answer another worker: {error}")
