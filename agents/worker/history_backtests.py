"""Backtesting today's positions in the background, for the books that this worker values."""

import asyncio
import logging
import threading
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError
from functools import partial

from agents.shard.backtest_lights import Trial
from agents.worker.assembly import Worker
from riskcore.engine.history_backtest import backtest_on_history
from riskcore.engine.tested_books import Subject, batches, closes_of
from riskcore.records import Records
from riskcore.results import HistoryBacktest

_log = logging.getLogger(__name__)

_PAUSE_SECONDS = 10.0  # before each pass, so that a start has the machine to itself
_SHARE = 0.1  # of a core
_SLICE_SECONDS = 0.002
_BOOKS_AT_ONCE, _SYMBOLS_AT_ONCE = 4, 100  # on the engine's thread


class Pacer:
    """Holds the thread that calls it to its share, and ends its work once that is unwanted."""

    def __init__(self, stopped: threading.Event) -> None:
        self._stopped = stopped
        self._since: float | None = None

    def __call__(self) -> None:
        now = time.thread_time()
        if self._since is None:
            self._since = now
        elif (used := now - self._since) >= _SLICE_SECONDS:
            self._stopped.wait(used / _SHARE - used)
            self._since = now
        if self._stopped.is_set():
            raise CancelledError


async def keep_backtesting(worker: Worker) -> None:
    while True:
        await asyncio.sleep(_PAUSE_SECONDS)
        if not worker.replaying:  # or the result would be out of date before it came
            await renew_backtests(worker)


async def renew_backtests(worker: Worker) -> None:
    shards, lights = worker.shards, worker.shards.publisher.valuer.lights
    books, trials = await shards.thread.run(lights.wanted), dict[str, Trial]()

    def survey(some: Sequence[str]) -> tuple[list[Trial], float]:
        started = time.thread_time()
        due = lights.due(shards.loaded.engine.view(), some) if shards.loaded else []
        return due, time.thread_time() - started

    for start in range(0, len(books), _BOOKS_AT_ONCE):
        due, used = await shards.thread.run(survey, books[start : start + _BOOKS_AT_ONCE])
        trials |= {each.book: each for each in due}
        await asyncio.sleep(used / _SHARE - used)
    subjects = [each.subject for each in trials.values() if each.subject]
    for batch in await asyncio.to_thread(batches, subjects):
        own = [trials[each.name] for each in batch]
        closes = await _closes(worker, batch)
        if not shards.loaded or shards.loaded.engine.settings is not own[0].settings:
            return  # the next pass begins again
        await shards.thread.run(lights.settle, own, await _backtest(worker, batch, closes))


async def _closes(worker: Worker, batch: Sequence[Subject]) -> dict[str, Records]:
    shards, symbols = worker.shards, sorted({symbol for each in batch for symbol in each.closes})

    def copy(some: Sequence[str]) -> dict[str, Records]:
        return dict(closes_of(shards.loaded.engine.view(), some)) if shards.loaded else {}

    closes: dict[str, Records] = {}
    for start in range(0, len(symbols), _SYMBOLS_AT_ONCE):
        closes |= await shards.thread.run(copy, symbols[start : start + _SYMBOLS_AT_ONCE])
    return closes


async def _backtest(
    worker: Worker, batch: Sequence[Subject], closes: dict[str, Records]
) -> dict[str, HistoryBacktest]:
    stopped = threading.Event()
    work = partial(backtest_on_history, worker.settings, batch, closes, Pacer(stopped))
    try:
        return await asyncio.to_thread(work)
    except Exception:  # limits and checks do not rest on it, so it must not stop the worker
        _log.exception("%s and %d more books have no backtest", batch[0].name, len(batch) - 1)
        return {}
    finally:
        stopped.set()
