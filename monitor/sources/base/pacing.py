"""Releasing recorded ticks at a multiple of the speed at which they happened."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Iterable

import numpy as np

from monitor.errors import InputError
from riskcore.feed.ticks import Ticks
from riskcore.times import SECOND

_SHORTEST_WAIT = 0.01  # seconds; ticks due closer together than this share a batch


def parse_speed(text: str) -> float | None:
    """Seconds of event time for each second of the clock, or None for `max`."""
    if text.strip().lower() == "max":
        return None
    try:
        speed = float(text.removesuffix("x"))
    except ValueError:
        speed = math.nan
    if not 0 < speed < math.inf:
        raise InputError(f"--speed is {text!r}; write max or a positive number, such as 60")
    return speed


async def paced(batches: Iterable[Ticks], speed: float | None) -> AsyncIterator[Ticks]:
    """The same ticks in the same order, none before it is due. The first is due at once."""
    remaining = iter(batches)
    first: int | None = None
    started = 0.0
    while (batch := await asyncio.to_thread(next, remaining, None)) is not None:
        if not len(batch):
            continue
        if speed is None:
            yield batch
            continue
        if first is None:
            first, started = int(batch.times[0]), time.monotonic()
        due = (np.maximum.accumulate(batch.times) - first) / SECOND / speed
        sent = 0
        while sent < len(batch):
            elapsed = time.monotonic() - started
            ready = int(due.searchsorted(elapsed, side="right"))
            if ready > sent:
                yield batch[sent:ready]
                sent = ready
            if sent < len(batch):
                await asyncio.sleep(max(started + due[sent] - time.monotonic(), _SHORTEST_WAIT))
