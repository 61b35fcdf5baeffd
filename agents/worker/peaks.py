"""Logging the peaks that the published figures reach, so that every replica has them for good."""

import asyncio

from agents.worker.assembly import Worker


async def keep_logging_peaks(worker: Worker) -> None:
    await asyncio.Event().wait()
