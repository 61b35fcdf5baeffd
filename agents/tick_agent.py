"""The first Faust agent: raw messages in, frames out.

It decodes and checks a batch of ticks and fills, and reduces the ticks to each symbol's last price
in each bar. It keeps no state, so with Kafka it scales by partition.
"""

import asyncio
from collections.abc import AsyncIterable, Callable

from agents.log.transport import Channels
from agents.messages.batches import Batch, ReducedBatch
from agents.messages.reduction import Reducer
from agents.supervisor import Supervisor

_SMALL_BATCH = 64 * 1024  # bytes; handing less to a thread costs more than it saves


def add_tick_agent(
    channels: Channels, reducer: Callable[[], Reducer], supervisor: Supervisor
) -> None:
    """`reducer` gives the one for the settings in force, which a reload replaces."""

    @channels.app.agent(channels.batches, name="tick_agent")
    async def tick_agent(stream: AsyncIterable[Batch]) -> None:
        with supervisor.fatal_errors("tick_agent"):
            async for batch in stream:
                await channels.forward(await _reduce(reducer(), batch))


async def _reduce(reducer: Reducer, batch: Batch) -> ReducedBatch:
    if sum(map(len, batch.messages)) < _SMALL_BATCH:
        return reducer.reduce(batch)
    return await asyncio.to_thread(reducer.reduce, batch)
