"""Moving fills from their own Redis stream into the input log, which then fixes their order."""

from collections.abc import Awaitable
from typing import cast

from agents.faults import until_available
from agents.messages.fills import MAGIC
from agents.storage import keys
from agents.storage.connection import Connection

_BLOCK_MILLISECONDS = 1000

# Atomic, so that a crash neither loses an entry nor logs it twice.
_MOVE = """
for _, entry in ipairs(redis.call('XRANGE', KEYS[1], '-', '+', 'COUNT', 1000)) do
  local fields = entry[2]
  local data = table.concat(fields, ' ')
  for i = 1, #fields, 2 do
    if fields[i] == 'data' then data = fields[i + 1] end
  end
  redis.call('XADD', KEYS[2], '*', 'data', ARGV[1] .. data)
  redis.call('XDEL', KEYS[1], entry[1])
end
"""


async def move_waiting_fills(connection: Connection) -> None:
    async with connection.guarded() as client:
        while await client.xlen(keys.FILLS):
            await cast(Awaitable[None], client.eval(_MOVE, 2, keys.FILLS, keys.TICKS, MAGIC))


async def keep_moving_fills(connection: Connection) -> None:
    async def move_next() -> None:
        async with connection.guarded() as client:
            await client.xread({keys.FILLS: "0"}, 1, _BLOCK_MILLISECONDS)
        await move_waiting_fills(connection)

    while True:
        await until_available(move_next)
