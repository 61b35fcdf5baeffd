import pytest
import redis

from agents.errors import FencedError, UnavailableError
from agents.storage import keys
from agents.storage.connection import Connection
from agents.storage.store import OutboxEntry, ShardStore


@pytest.fixture
def client(redis_server):
    with redis.Redis.from_url(redis_server.url) as client:
        yield client


@pytest.fixture
async def claim(redis_server):
    connection = Connection(redis_server.url)

    async def claim(shard=0):
        store = ShardStore(connection, shard)
        await store.claim()
        return store

    yield claim
    await connection.close()


def events(*ids):
    return [OutboxEntry(keys.EVENTS, each, each.encode()) for each in ids]


async def test_a_former_owner_can_write_nothing(claim, client):
    former, owner = await claim(), await claim()
    await claim(shard=1)
    await owner.save_checkpoint(b"new")
    await owner.publish({"desk": b"new"}, {})
    for write in (
        former.save_checkpoint(b"old"),
        former.publish({"desk": b"old"}, {"A": b"old"}),
        former.announce(events("a")),
        former.withdraw(["desk"]),
    ):
        with pytest.raises(FencedError):
            await write
    assert client.mget(keys.checkpoint(0), keys.book("desk")) == [b"new", b"new"]
    assert not client.exists(keys.EVENTS, keys.instrument("A"))


async def test_an_id_is_announced_once_and_in_order_across_owners(claim, client):
    await (await claim()).announce(events("b", "a", "b"))
    await (await claim()).announce(events("a", "c", "b"))
    assert [entry[b"data"] for _, entry in client.xrange(keys.EVENTS)] == [b"b", b"a", b"c"]


async def test_a_checkpoint_of_many_pieces_is_stored_whole_and_for_good(claim, client):
    store, data = await claim(), bytes(range(251)) * 10_000
    await store.save_checkpoint(data)
    assert client.get(keys.checkpoint(0)) == data
    assert client.ttl(keys.checkpoint(0)) == -1
    assert not client.keys("*draft*")


async def test_a_checkpoint_with_a_repeated_piece_leaves_the_previous_one(
    claim, client, monkeypatch
):
    store, append = await claim(), redis.asyncio.Redis.append
    await store.save_checkpoint(b"previous")

    async def append_twice(*arguments):
        await append(*arguments)
        await append(*arguments)

    monkeypatch.setattr(redis.asyncio.Redis, "append", append_twice)
    with pytest.raises(UnavailableError, match="incomplete"):
        await store.save_checkpoint(bytes(2**21))
    assert client.get(keys.checkpoint(0)) == b"previous"


async def test_lost_entries_come_back_once_although_the_client_repeats_the_call(claim, client):
    store = await claim()
    await store.announce([OutboxEntry(keys.AUDIT, "", b"decision")])
    client.delete(keys.AUDIT, keys.written(0))
    once = store._announce

    async def twice(entries, before, after):
        if entries[0].data == b"decision":
            await once(entries, before, after)
        return await once(entries, before, after)

    store._announce = twice
    await store.announce([OutboxEntry(keys.AUDIT, "", b"next")])
    assert [fields[b"data"] for _, fields in client.xrange(keys.AUDIT)] == [b"decision", b"next"]
