"""A worker's backtests of today's positions, in its snapshots."""

import asyncio
import threading
from concurrent.futures import CancelledError
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest

from agents.shard.backtest_lights import BacktestLights
from agents.worker import history_backtests as module
from agents.worker.history_backtests import Pacer, renew_backtests
from riskcore.books.changes import Fill
from riskcore.books.settings import BookSettings
from riskcore.engine.engine import RiskEngine
from riskcore.feed.frames import Frame, reduce_ticks
from riskcore.feed.ticks import Ticks
from riskcore.model import ModelSettings
from riskcore.settings import EngineSettings
from riskcore.times import DAY
from tests.support.local_worker import local_worker, snapshot, until

SETTINGS = EngineSettings(
    books={"desk": BookSettings(positions={"A": 100.0})},
    methods=("ewma",),
    model=ModelSettings(window=150, min_bars=100),
)
PRICES = 100 * np.cumprod(1 + 0.01 * np.random.default_rng(1).standard_normal(360))
TICKS = Ticks(("A",), np.zeros(360, np.int64), (16_000 + np.arange(360)) * DAY, PRICES, DAY)
NOW = 17_000 * DAY


def working(redis_server):
    return local_worker(SETTINGS, redis_server.url, history=lambda _: [TICKS[:250]])


async def test_a_light_comes_on_the_first_day_and_follows_the_positions(redis_server, monkeypatch):
    monkeypatch.setattr(module, "_SHARE", 1.0)
    runs, real = [], module.backtest_on_history
    monkeypatch.setattr(module, "backtest_on_history", lambda *a: runs.append(1) or real(*a))
    async with working(redis_server) as worker:
        shards = worker.shards
        await renew_backtests(worker)
        light = await until(lambda: snapshot(worker, "desk")["backtest"])
        assert (light["observations"], light["method"], light["confidence"]) == (149, "ewma", 0.99)
        assert {each["observations"] for each in snapshot(worker, "desk")["risk"]} == {0}
        await renew_backtests(worker)
        assert len(runs) == 1

        await shards.thread.run(shards.replica.engine.book, Fill("1", "desk", "A", -300.0, 100.0))
        await until(lambda: snapshot(worker, "desk")["value"] < 0)
        assert snapshot(worker, "desk")["backtest"] is None
        await renew_backtests(worker)
        await until(lambda: snapshot(worker, "desk")["backtest"])


async def test_a_backtest_that_fails_is_logged_once_and_stops_nothing(
    redis_server, monkeypatch, caplog
):
    monkeypatch.setattr(module, "backtest_on_history", lambda *_: 1 / 0)
    async with working(redis_server) as worker:
        await renew_backtests(worker)
        await renew_backtests(worker)
        assert caplog.text.count("ZeroDivisionError") == 1
        assert not worker.supervisor.failure.done()


async def test_cancelling_the_task_ends_the_backtests_thread(redis_server, monkeypatch):
    started, ended = threading.Event(), threading.Event()

    def endless(settings, batch, closes, pause):
        started.set()
        try:
            while True:
                pause()
        finally:
            ended.set()

    monkeypatch.setattr(module, "backtest_on_history", endless)
    async with working(redis_server) as worker:
        task = asyncio.create_task(renew_backtests(worker))
        await until(started.is_set)
        task.cancel()
        await until(ended.is_set)


def test_the_pacer_rests_nine_times_as_long_as_the_work(monkeypatch):
    times, rests = iter([5.0, 5.001, 5.01, 5.011]), []
    monkeypatch.setattr(module, "time", SimpleNamespace(thread_time=lambda: next(times)))
    pace = Pacer(SimpleNamespace(wait=rests.append, is_set=lambda: bool(rests)))
    pace(), pace()
    with pytest.raises(CancelledError):
        pace()
    assert rests == [pytest.approx(0.09)]


def due(engine, lights):
    view = engine.view()
    lights.light(view, engine.snapshot("desk"))
    trials = lights.due(view, lights.wanted())
    lights.settle(trials, {})
    return len(trials)


def test_each_new_day_renews_it_until_the_live_count_has_250():
    engine, lights = RiskEngine(SETTINGS), BacktestLights()
    engine.warm_up([TICKS[:101]], NOW)
    for days, renewals in ((TICKS[101:349], 1), (TICKS[349:350], 1), (TICKS[350:351], 0)):
        engine.apply(reduce_ticks(days, SETTINGS.timing))
        engine.apply(Frame(finished_at=NOW))
        assert (due(engine, lights), due(engine, lights)) == (renewals, 0)
    assert engine.snapshot("desk").risk[0].observations == 250


def test_a_monitor_with_no_horizon_of_one_day_backtests_nothing():
    engine = RiskEngine(msgspec.structs.replace(SETTINGS, horizons=("10d",)))
    engine.warm_up([TICKS], NOW)
    assert due(engine, BacktestLights()) == 0
