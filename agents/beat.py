"""A shared beat for recurring work. Waking costs an idle worker more than the work itself does, so
its tasks wake together."""

import asyncio
import math


def next_beat(period: float) -> float:
    """The loop's time at the next multiple of the period."""
    return (math.floor(asyncio.get_running_loop().time() / period) + 1) * period


async def until_beat(period: float) -> None:
    await asyncio.sleep(next_beat(period) - asyncio.get_running_loop().time())
