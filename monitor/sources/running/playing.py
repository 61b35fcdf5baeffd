"""Running a source whose ticks are a recording: each is logged once, and its last bar closes."""

import logging
import time
from collections.abc import AsyncIterator, Callable

from agents.worker.assembly import Worker
from agents.worker.replay import Replay
from monitor.sources.base.source import Source
from riskcore.feed.ticks import Ticks

_log = logging.getLogger(__name__)


async def play(
    source: Source,
    worker: Worker,
    translated: Callable[[Ticks], Ticks],
    advance: Callable[[int], None],
) -> None:
    """Its `position` is the number of ticks that are in the log. `advance` is told of them all."""
    replay, count = Replay(worker, source.recording or ""), 0
    source.position = sent = await replay.already_sent()
    if sent:
        _log.info("an earlier run replayed %s of these ticks; they are skipped", f"{sent:,}")
        advance(sent)

    async def batches() -> AsyncIterator[Ticks]:
        nonlocal count
        async for ticks in source.ticks():
            assert isinstance(ticks, Ticks)
            count += len(ticks)
            yield translated(ticks)

    started = time.perf_counter()
    await replay.send(batches(), sent, advance)
    _log.info("replayed %s ticks in %.3f s", f"{count:,}", time.perf_counter() - started)
