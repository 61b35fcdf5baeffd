"""The two Faust agents. They are the same on channels and on topics."""

from collections.abc import AsyncIterable, Awaitable, Callable, Iterator
from contextlib import contextmanager
from typing import Any

import faust
from faust.types import ChannelT

from agents.parcels import Batch, Delivery, Parcel
from agents.transport import Host


def add_agents(
    app: faust.App,
    host: Host,
    batches: ChannelT[Any],
    deliveries: ChannelT[Any],
    forward: Callable[[Parcel], Awaitable[None]],
    applied: Callable[[], None] = lambda: None,
) -> None:
    """`forward` takes each of the tick agent's parcels to every shard's deliveries."""

    @contextmanager
    def fatal_errors() -> Iterator[None]:
        # Faust would skip the batch and restart the agent, and so lose input in silence.
        try:
            yield
        except Exception as error:
            host.fail(error)

    async def tick_agent(stream: AsyncIterable[Batch]) -> None:
        with fatal_errors():
            async for batch in stream:
                await forward(await host.reduce(batch))

    async def risk_agent(stream: AsyncIterable[Delivery]) -> None:
        with fatal_errors():
            async for delivery in stream:
                await host.deliver(delivery)
                applied()

    app.agent(batches, name="tick_agent")(tick_agent)
    app.agent(deliveries, name="risk_agent")(risk_agent)
