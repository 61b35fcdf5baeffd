import asyncio
from contextlib import suppress

from agents.errors import UnavailableError
from agents.log.stream_transport import StreamTransport
from agents.storage import keys
from agents.storage.connection import Connection
from tests.support.markets import ticks_of


async def test_recorded_ticks_whose_answer_is_lost_are_logged_once(redis_server):
    cuts = []

    async def relay(reader, writer):
        """Cuts the first connection that has made a transaction, just before its answer."""
        answers, requests = await asyncio.open_connection("127.0.0.1", redis_server.port)
        while request := await reader.read(2**16):
            requests.write(request)
            answer = await answers.read(2**16)
            if b"EXEC" in request and not cuts:
                cuts.append(request)
                break
            writer.write(answer)
        writer.close()
        requests.close()

    async with await asyncio.start_server(relay, "127.0.0.1", 0) as server:
        connection = Connection(f"redis://127.0.0.1:{server.sockets[0].getsockname()[1]}")
        with suppress(UnavailableError):  # a replay then reads its bookmark
            await StreamTransport(connection).append_recorded(
                ticks_of(("A", 1, 1.0)), lambda transaction: transaction.hset(keys.REPLAYS, "f", 1)
            )
        await connection.close()
    assert (len(cuts), redis_server.command("XLEN", keys.TICKS)) == (1, 1)
