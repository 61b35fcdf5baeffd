"""Starting a worker, which is always a recovery, and stopping it in an order that loses nothing."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from agents.worker.assembly import Worker
from agents.worker.clock import keep_clock


@asynccontextmanager
async def running(worker: Worker) -> AsyncIterator[None]:
    """On the way out it checkpoints, unless something failed."""
    supervisor, shards = worker.supervisor, worker.shards
    try:
        await worker.transport.start(shards, supervisor)
        supervisor.start(keep_clock(worker))
        if worker.transport.shared:
            supervisor.start(worker.router.rpc.run())
        worker.health.started = True
        yield
    finally:
        worker.health.started = False
        await supervisor.cancel_all(except_for=shards.tasks.values())
        for shard in shards.numbers:
            await shards.relinquish(shard, sign_off=True)
        await worker.transport.stop()  # only now may another worker take the shards
        shards.close()
