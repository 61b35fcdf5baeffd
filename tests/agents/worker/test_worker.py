"""A worker without a broker, on a real Redis: failures, trimming and pushing back."""

import asyncio
import shutil
import threading

import aiohttp
import pytest
import redis

from agents.errors import FencedError, UnavailableError
from agents.log import backlog
from agents.messages.packed import pack_ticks
from agents.messages.reduction import Reducer
from agents.shard import publisher, saver
from agents.shard.replica import Replica
from agents.storage import keys
from agents.storage.checkpoints.manifest import decode_checkpoint
from agents.storage.store import ShardStore
from monitor.server.lifecycle import http_url
from monitor.server.service import WorkerService
from monitor.web.access import Tokens
from monitor.web.server import listen, serve
from riskcore.engine.bars import Bars
from tests.support.local_worker import accepted, local_worker, send, snapshot, until
from tests.support.markets import bar_ticks, closes, settings_for
from tests.support.monitor_process import counts

SETTINGS = settings_for({"one": {"A": 1}})
TICKS = bar_ticks(closes(300, 1))


@pytest.fixture
def client(redis_server):
    with redis.Redis.from_url(redis_server.url) as client:
        yield client


def saved_ticks(client):
    data = client.get(keys.checkpoint(0))
    return data and decode_checkpoint(data, "").engine["tally"]["ticks"]


async def status_of(worker, method, path, body=None):
    with listen("127.0.0.1", 0) as http:
        url = http_url(http) + path
        async with (
            serve(WorkerService(worker), http, Tokens()),
            aiohttp.request(method, url, data=body) as response,
        ):
            return response.status


@pytest.mark.parametrize(("owner", "step"), [(Reducer, "reduce"), (Bars, "_close_bars")])
async def test_an_agents_exception_fails_health_and_its_input_counts_once_after_a_restart(
    owner, step, redis_server, client, monkeypatch
):
    monkeypatch.setattr(saver, "_CHECKPOINT_SECONDS", 3600)
    async with local_worker(SETTINGS, redis_server.url) as worker:
        await send(worker, TICKS[:200])
        assert await status_of(worker, "GET", "/healthz") == 200
        with monkeypatch.context() as broken:
            broken.setattr(owner, step, lambda *_: 1 / 0)
            await worker.transport.append(pack_ticks(TICKS[200:]))
            assert isinstance(await worker.supervisor.failure, ZeroDivisionError)
        assert await status_of(worker, "GET", "/healthz") == 503
        # A checkpoint falls due before the process has ended.
        monkeypatch.setattr(saver, "_CHECKPOINT_SECONDS", 0)
        await asyncio.sleep(0.4)
    assert client.xrevrange(keys.TICKS)[0][1] == {b"data": pack_ticks(TICKS[200:])}
    async with local_worker(SETTINGS, redis_server.url) as worker:
        assert accepted(worker) == 300


async def test_the_log_is_trimmed_only_behind_a_stored_checkpoint(
    redis_server, client, monkeypatch
):
    store, refusing = ShardStore.save_checkpoint, False

    async def save_as_input_arrives(self, *parts):
        if refusing:
            raise UnavailableError("no room")
        await store(self, *parts)
        client.xadd(keys.TICKS, {"data": pack_ticks(TICKS[200:])})

    async with local_worker(SETTINGS, redis_server.url) as worker:
        await worker.shards.saver.save()  # or the one that follows the start comes at any time
        await send(worker, TICKS[:100])
        await send(worker, TICKS[100:200])
        with monkeypatch.context() as patch:
            patch.setattr(ShardStore, "save_checkpoint", save_as_input_arrives)
            refusing = True
            with pytest.raises(UnavailableError):
                await worker.shards.saver.save()
            assert (saved_ticks(client), client.xlen(keys.TICKS)) == (0, 2)
            refusing = False
            await worker.shards.saver.save()
        assert saved_ticks(client) == 200
        assert [entry[b"data"] for _, entry in client.xrange(keys.TICKS)] == [
            pack_ticks(TICKS[200:])
        ]


async def test_a_backlog_gets_429_and_logs_nothing_until_it_clears(
    redis_server, client, monkeypatch
):
    released, apply = threading.Event(), Replica.apply
    monkeypatch.setattr(Replica, "apply", lambda *parts: released.wait(60) and apply(*parts))
    monkeypatch.setattr(backlog, "MOST_SECONDS_BEHIND", 0.2)
    first, second = pack_ticks(TICKS[:200]), pack_ticks(TICKS[200:])
    async with local_worker(SETTINGS, redis_server.url) as worker:
        assert await status_of(worker, "POST", "/ticks", first) == 202
        await until(worker.health.readiness)
        assert await status_of(worker, "POST", "/ticks", second) == 429
        assert client.xlen(keys.TICKS) == 1
        released.set()
        await until(lambda: not worker.health.readiness())
        assert await status_of(worker, "POST", "/ticks", second) == 202
        await until(lambda: accepted(worker) == 300)


async def test_a_redis_that_comes_back_empty_is_given_the_state_again(
    redis_server, client, tmp_path
):
    async with local_worker(SETTINGS, redis_server.url) as worker:
        await send(worker, TICKS[:200])
        before = counts(snapshot(worker, "one")["risk"])
        redis_server.kill()
        shutil.rmtree(tmp_path / "redis-server")
        await until(worker.health.readiness)
        redis_server.start()
        await until(lambda: saved_ticks(client) == 200)
        await send(worker, TICKS[200:])
    async with local_worker(SETTINGS, redis_server.url) as worker:
        after = counts(snapshot(worker, "one")["risk"])
        assert after["1m", "evt", 0.99][0] == before["1m", "evt", 0.99][0] + 100


@pytest.mark.parametrize("recorded", [False, True])
async def test_input_that_redis_lost_unread_is_reported_and_blocks_nothing(
    recorded, redis_server, client, monkeypatch, caplog
):
    monkeypatch.setattr(backlog, "MOST_SECONDS_BEHIND", 0)
    async with local_worker(SETTINGS, redis_server.url) as worker:
        transport, lost = worker.transport, asyncio.Event()
        read = transport._read_after

        async def read_once_lost(*arguments):
            await lost.wait()
            return await read(*arguments)

        monkeypatch.setattr(transport, "_read_after", read_once_lost)
        await asyncio.sleep(0.7)  # for the read under way to end
        writes = asyncio.gather(
            *(
                transport.append_recorded(TICKS[:100], lambda t: t.ping())
                if recorded
                else transport.append(pack_ticks(TICKS[:100]))
                for _ in range(5)
            )
        )
        await until(lambda: client.xlen(keys.TICKS) == 5)
        client.flushall()
        lost.set()
        await asyncio.wait_for(writes, 5)
        await until(
            lambda: "Redis lost at least" in caplog.text and not worker.health.readiness(), 5
        )
        assert b"tailwatch_lost_messages_total 5.0" in worker.metrics.render()
        await send(worker, TICKS[100:])


async def test_a_second_worker_on_one_redis_stops_the_first(redis_server):
    async with (
        local_worker(SETTINGS, redis_server.url) as first,
        local_worker(SETTINGS, redis_server.url) as second,
    ):
        assert isinstance(await first.supervisor.failure, FencedError)
        await send(second, TICKS)


async def test_an_engine_that_hangs_during_recovery_fails_health(redis_server, client, monkeypatch):
    released, apply = threading.Event(), Replica.apply
    monkeypatch.setattr(Replica, "apply", lambda *parts: released.wait(60) and apply(*parts))
    monkeypatch.setattr(publisher, "_STALLED_SECONDS", 1.5)
    client.xadd(keys.TICKS, {"data": pack_ticks(TICKS)})
    async with local_worker(SETTINGS, redis_server.url, ready=False) as worker:
        try:
            assert await until(worker.health.liveness, 5) == ["the engine has stopped answering"]
        finally:
            released.set()
        await until(lambda: not worker.health.readiness())
