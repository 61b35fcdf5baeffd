"""Answering requests about a book on the worker that owns it."""

import asyncio
import time
from contextlib import suppress

import msgspec

from agents.errors import FencedError, UnavailableError
from agents.messages.requests import Cancel, Check, Outcome, Query, Request, Settle
from agents.shard.engine_thread import EngineThread
from agents.shard.queries import QUERIES
from agents.shard.runner import ShardRunner
from agents.shard.state import Shard
from riskcore.errors import UnanswerableError
from riskcore.limits.decisions import Decision, Reason, denial

SETTLE_SECONDS = 2.0


async def answer(
    request: Request,
    runner: ShardRunner,
    thread: EngineThread,
    impediment: tuple[Reason, str] | None = None,
) -> bytes:
    """The answer as JSON. May raise UnavailableError or UnanswerableError.

    With an `impediment`, a check allows only trades that close positions.
    """
    shard, result = runner.shard, object()
    try:
        match request:
            case Check():
                result = await _check(request, runner, thread, impediment)
            case Cancel(book, reservation):
                result = await thread.run(shard.limits.cancel, book, reservation, time.time_ns())
                await runner.announce()
            case Settle():
                result = await _settle(request, runner, thread)
            case Query():
                result = await thread.run(_query, shard, request)
    except FencedError:
        raise UnavailableError(f"{request.book} has just moved to another worker") from None
    return msgspec.json.encode(result)


async def _check(
    request: Check, runner: ShardRunner, thread: EngineThread, impediment: tuple[Reason, str] | None
) -> Decision:
    shard, book, order = runner.shard, request.book, request.order
    decision = await thread.ask(
        lambda: shard.limits.check(shard.engine, book, order, time.time_ns(), impediment)
    )
    try:
        # Only the shard's owner can write this, so a former one cannot allow a trade.
        await runner.announce()
    except UnavailableError as error:
        given = denial("unavailable", f"the decision could not be recorded: {error}")
        await thread.run(shard.limits.overrule, book, order, decision, given, time.time_ns())
        return given
    return decision


async def _settle(request: Settle, runner: ShardRunner, thread: EngineThread) -> list[Outcome]:
    shard, outcomes = runner.shard, [Outcome(applied=False)] * len(request.changes)
    with suppress(TimeoutError):
        async with asyncio.timeout(SETTLE_SECONDS):
            while True:
                next_input = runner.next_input
                outcomes = await thread.run(shard.outcomes, request.changes)
                if all(each.applied or each.rejection for each in outcomes):
                    break
                await next_input.wait()
    if any(each.applied for each in outcomes):
        await runner.publish_books(shard.engine.holdings.lineages.get(request.book, []))
    return outcomes


def _query(shard: Shard, query: Query) -> object:
    if query.book not in shard.engine.settings.books:
        raise UnanswerableError("unknown_book", f"there is no book named {query.book!r}")
    question = QUERIES[query.kind]
    arguments = msgspec.json.decode(query.arguments, type=question.arguments)
    return question.answer(shard.engine.view(time.time_ns()), query.book, arguments)
