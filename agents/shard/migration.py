"""Format 1 kept a checkpoint and a log for each shard. This joins them, and writes nothing."""

import msgspec

from agents.log.transport import Logs
from agents.messages.batches import LogInput
from agents.shard.engine_thread import EngineThread
from agents.shard.replica import Replica, Tools
from agents.storage.checkpoints.loading import (
    Stored,
    already_announced,
    load_checkpoint,
    load_manifest,
)
from agents.storage.connection import Connection
from agents.storage.layout import LEAD, Layout
from riskcore.settings import EngineSettings


async def joined_shards(
    settings: EngineSettings,
    layout: Layout,
    first: Stored,
    sources: tuple[Connection, Logs],
    thread: EngineThread,
    tools: Tools,
) -> Replica | None:
    """Each shard is brought to the end of all the logs. None if another worker was quicker."""
    (connection, logs), shards = sources, range(layout.shards)
    starts = {n: each.position for n in shards if (each := await load_manifest(connection, n))}
    tails = {shard: await logs.rest_of(shard, position) for shard, position in starts.items()}
    joined: Replica | None = None
    for shard in starts:
        if (stored := first if shard == LEAD else await load_checkpoint(connection, shard)) is None:
            break
        layout.require(stored.checkpoint)
        share = {book for book in settings.books if layout.keeper_of(settings, book) == shard}
        replica = await thread.run(Replica, settings, layout, stored, tools, share)
        end = tails[shard].position
        for other in sorted(tails, key=lambda each: each != shard):
            after = replica.position[0] + 1, 0
            await thread.run(replica.apply, LogInput(after, tails[other].batches))
        events = [
            entry
            for _, entry in replica.spare_events
            if (book := msgspec.json.decode(entry.data).get("book")) in share
            or (shard == LEAD and book not in settings.books)
        ]
        known = await already_announced(connection, shard, [entry.id for entry in events])
        replica.position = end
        fills = [each for each in replica.fills if each[0].book in share]
        if joined is None:
            joined = replica
            joined.spare_events.clear()
            joined.fills.clear()
            await thread.run(joined.widen, settings)
        else:
            await thread.run(joined.engine.take_periods, replica.engine)
            joined.reservations += replica.reservations
        joined.fills.extend(fills)
        later = joined.position[0] + 1, 0
        joined.spare_events.extend((later, entry) for entry in events if entry.id not in known)
    current = await load_manifest(connection)
    return None if current is None or current.of_all_books else joined
