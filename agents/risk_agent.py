"""The second Faust agent: frames and fills in, risk figures out.

It gives each shard's input to that shard's engine, which closes bars, updates the models and
judges forecasts. The shard's runner then publishes what changed. With Kafka it scales by shard.
"""

from collections.abc import AsyncIterable, Callable

from agents.log.transport import Channels
from agents.messages.batches import ShardInput
from agents.shard.ownership import OwnedShards
from agents.supervisor import Supervisor


def add_risk_agent(
    channels: Channels,
    shards: OwnedShards,
    is_behind: Callable[[ShardInput], bool],
    supervisor: Supervisor,
) -> None:
    """A shard that `is_behind` on its input publishes less often, so that it catches up."""

    @channels.app.agent(channels.shard_inputs, name="risk_agent")
    async def risk_agent(stream: AsyncIterable[ShardInput]) -> None:
        with supervisor.fatal_errors("risk_agent"):
            async for shard_input in stream:
                await shards.apply(shard_input, is_behind(shard_input))
                channels.acknowledge()
