"""Answering requests about a book on the worker that owns it."""

import asyncio
import time
from contextlib import suppress

import msgspec

from agents.errors import FencedError, UnavailableError
from agents.messages.requests import Cancel, Check, Outcome, Query, Request, Settle
from agents.shard.ownership import OwnedShards
from agents.shard.queries import QUERIES
from agents.shard.replica import Replica
from agents.shard.shard import Shard
from riskcore.errors import UnanswerableError
from riskcore.limits.decisions import Decision, Reason, denial

SETTLE_SECONDS = 2.0


async def answer(
    request: Request,
    shard: Shard,
    shards: OwnedShards,
    impediment: tuple[Reason, str] | None = None,
) -> bytes:
    """The answer as JSON. May raise UnavailableError or UnanswerableError.

    With an `impediment`, a check allows only trades that close positions.
    """
    thread, result = shards.thread, object()
    try:
        match request:
            case Check():
                result = await _check(request, shard, shards, impediment)
            case Cancel(book, reservation):
                result = await thread.run(shard.limits.cancel, book, reservation, time.time_ns())
                await shard.announce()
            case Settle():
                result = await _settle(request, shards)
            case Query():
                result = await thread.run(_query, shards.replica, request)
    except FencedError:
        raise UnavailableError(f"{request.book} has just moved to another worker") from None
    return msgspec.json.encode(result)


async def _check(
    request: Check, shard: Shard, shards: OwnedShards, impediment: tuple[Reason, str] | None
) -> Decision:
    thread = shards.thread
    await shards.learn_restrictions()
    decision = await thread.ask(
        lambda: shard.limits.check(shards.replica.engine, request, time.time_ns(), impediment)
    )
    try:
        # Only the shard's owner can write this, so a former one cannot allow a trade.
        await shard.announce()
    except UnavailableError as error:
        given = denial("unavailable", f"the decision could not be recorded: {error}")
        await thread.run(shard.limits.overrule, request, decision, given, time.time_ns())
        return given
    return decision


async def _settle(request: Settle, shards: OwnedShards) -> list[Outcome]:
    outcomes = [Outcome(applied=False)] * len(request.changes)
    with suppress(TimeoutError):
        async with asyncio.timeout(SETTLE_SECONDS):
            while True:
                next_input = shards.next_input
                outcomes = await shards.thread.run(shards.replica.outcomes, request.changes)
                if all(each.applied or each.rejection for each in outcomes):
                    break
                await next_input.wait()
    if any(each.applied for each in outcomes):
        lineage = shards.replica.engine.holdings.lineages.get(request.book, [])
        await shards.publisher.publish_books(lineage)
    return outcomes


def _query(replica: Replica, query: Query) -> object:
    if query.book not in replica.engine.settings.books:
        raise UnanswerableError("unknown_book", f"there is no book named {query.book!r}")
    question = QUERIES[query.kind]
    arguments = msgspec.json.decode(query.arguments, type=question.arguments)
    return question.answer(replica.engine.view(time.time_ns()), query.book, arguments)
