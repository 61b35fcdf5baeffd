"""What `tailwatch run` does beside the worker: warming up, reloading and replaying."""

import asyncio
import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

from agents.shard.replica import History
from agents.worker.assembly import Worker
from agents.worker.replay import Replay
from monitor.errors import InputError
from monitor.files.source import TickSource
from monitor.server.reloading import Reloader
from monitor.sources.history import history_stamp, read_history
from monitor.sources.pacing import paced
from monitor.terminal.progress import progress_bar
from riskcore.feed.ticks import Ticks

_log = logging.getLogger(__name__)
_BATCH = 32_768


def configured_history(reloader: Reloader, replayed: Sequence[Path]) -> History:
    def read(first_start: bool) -> Sequence[Ticks]:
        try:
            return read_history(reloader.config, replayed)
        except InputError as error:
            if first_start:
                raise
            _log.warning("carrying on from the checkpoint without the history: %s", error)
            return []

    return History(read, lambda: history_stamp(reloader.config, replayed))


async def run_job(
    reloader: Reloader,
    source: TickSource | None,
    speed: float | None,
    then_exit: bool,
    worker: Worker,
) -> None:
    worker.supervisor.keep("reloading", partial(reloader.run, worker))
    if source:
        with worker.supervisor.task("replay"):
            await _replay(source, speed, worker)
    if not then_exit:
        await asyncio.Event().wait()


async def _replay(source: TickSource, speed: float | None, worker: Worker) -> None:
    replay = Replay(worker, source.fingerprint)
    sent, started = await replay.already_sent(), time.perf_counter()
    if sent:
        _log.info("an earlier run replayed %s of these ticks; they are skipped", f"{sent:,}")
    with progress_bar("Replaying", source.rows - sent) as advance:
        await replay.send(paced(_after(source.batches(_BATCH), sent), speed), sent, advance)
    count, seconds = source.rows - sent, time.perf_counter() - started
    _log.info("replayed %s ticks in %.3f s", f"{count:,}", seconds)


def _after(batches: Iterable[Ticks], count: int) -> Iterator[Ticks]:
    for batch in batches:
        if count < len(batch):
            yield batch[max(count, 0) :]
        count -= len(batch)
