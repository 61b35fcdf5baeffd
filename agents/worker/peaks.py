"""Logging the peaks that the published figures reach, so that every replica has them for good."""

from functools import partial

from agents.beat import until_beat
from agents.faults import until_available
from agents.messages.control import encode_control
from agents.storage.layout import LEAD
from agents.worker.assembly import Worker

_PAUSE_SECONDS = 0.5


async def keep_logging_peaks(worker: Worker) -> None:
    shards = worker.shards
    while True:
        await until_beat(_PAUSE_SECONDS)
        if shards.loaded is None:
            continue
        sightings = await shards.thread.run(
            shards.replica.engine.journal.untold, LEAD in shards.held
        )
        if sightings.limits or sightings.peaks:
            await until_available(partial(worker.transport.append, encode_control(sightings)))
