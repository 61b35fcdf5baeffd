import asyncio

import pytest

from agents.storage.connection import Connection


@pytest.mark.parametrize("turns", range(12))
async def test_a_cancellation_is_never_lost_in_a_call(turns, redis_server):
    connection = Connection(redis_server.url)
    pinged = asyncio.Event()

    async def keep_pinging():
        while True:
            async with connection.guarded() as client:
                await client.ping()
            pinged.set()

    task = asyncio.create_task(keep_pinging())
    await pinged.wait()
    for _ in range(turns):  # so that it meets each step of a call
        await asyncio.sleep(0)
    task.cancel()
    stopped, _ = await asyncio.wait([task], timeout=2)
    while not task.done():
        task.cancel()
        await asyncio.sleep(0.01)
    await connection.close()
    assert stopped
    assert task.cancelled()
