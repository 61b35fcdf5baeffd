"""The second Faust agent: frames and fills in, risk figures out.

It gives the log's input to the worker's engine, which closes bars, updates the models and judges
forecasts. The publisher then values and publishes the books of the worker's shards.
"""

from collections.abc import AsyncIterable, Callable

from agents.log.transport import Channels
from agents.messages.batches import LogInput
from agents.shard.ownership import OwnedShards
from agents.supervisor import Supervisor


def add_risk_agent(
    channels: Channels,
    shards: OwnedShards,
    is_behind: Callable[[LogInput], bool],
    supervisor: Supervisor,
) -> None:
    """A worker that `is_behind` on its input publishes less often, so that it catches up."""

    @channels.app.agent(channels.log_inputs, name="risk_agent")
    async def risk_agent(stream: AsyncIterable[LogInput]) -> None:
        with supervisor.fatal_errors("risk_agent"):
            async for log_input in stream:
                await shards.apply(log_input, is_behind(log_input))
                channels.acknowledge()
