"""What `tailwatch run` does beside the worker: warming up, reloading and replaying."""

import asyncio
import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from agents.shard.replica import History
from agents.worker.assembly import Worker
from monitor.errors import InputError
from monitor.server.reloading import Reloader
from monitor.sources.history import history_stamp, read_history
from monitor.sources.kinds.replay import Replay
from monitor.sources.running.playing import play
from monitor.terminal.progress import progress_bar
from riskcore.feed.ticks import Ticks

_log = logging.getLogger(__name__)


def configured_history(reloader: Reloader, replayed: Sequence[Path]) -> History:
    sources = (each.source for each in reloader.board.sources)
    replayed = [*replayed, *(p for each in sources if isinstance(each, Replay) for p in each.paths)]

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
    reloader: Reloader, replay: Replay | None, then_exit: bool, worker: Worker
) -> None:
    """A replay from the command line runs on this worker, whether or not it leads."""
    worker.supervisor.keep("reloading", partial(reloader.run, worker))
    if replay:
        with worker.supervisor.task("replay"), progress_bar("Replaying", replay.rows) as advance:
            await play(replay, worker, lambda ticks: ticks, advance)
    if not then_exit:
        await asyncio.Event().wait()
