"""Starting a worker, which is always a recovery, and stopping it in an order that loses nothing."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from agents.storage.eviction import warn_of_eviction
from agents.storage.failover import keep_asking_sentinels, keep_following_primary
from agents.worker.assembly import Worker
from agents.worker.clock import keep_clock
from agents.worker.peaks import keep_logging_peaks
from agents.worker.stalls import keep_watching_input


@asynccontextmanager
async def running(worker: Worker) -> AsyncIterator[None]:
    """On the way out it checkpoints, unless something failed."""
    supervisor, shards, connection = worker.supervisor, worker.shards, worker.connection
    try:
        await warn_of_eviction(connection)
        supervisor.keep("redis_probe", partial(keep_following_primary, connection))
        if connection.sentinels:
            supervisor.keep("sentinel", partial(keep_asking_sentinels, connection))
        await shards.trading.refresh()  # before any check is answered
        supervisor.keep("trading", shards.trading.keep_refreshing)
        await worker.transport.start(shards, supervisor)
        supervisor.keep("clock", partial(keep_clock, worker))
        supervisor.keep("peaks", partial(keep_logging_peaks, worker))
        supervisor.keep("input", partial(keep_watching_input, worker), stops_input=True)
        if worker.transport.shared:
            supervisor.keep("requests", worker.router.rpc.run)
        worker.health.started = True
        yield
    finally:
        worker.health.started = False
        await supervisor.cancel_all()
        await shards.relinquish(*sorted(shards.numbers), sign_off=True)
        await worker.transport.stop()  # only now may another worker take the shards
        shards.close()
