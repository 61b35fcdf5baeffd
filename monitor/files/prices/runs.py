"""Sorted runs of ticks, on disk once there are many, and their merge in bounded memory."""

import tempfile
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO

import numpy as np

from riskcore.records import Records
from riskcore.times import FOREVER

TICK = np.dtype([("time", "i8"), ("price", "f8"), ("code", "i4"), ("table", "i4")])
# Only the runs of a table with highs and lows pay for them.
TICK_WITH_EXTREMES = np.dtype([*TICK.descr, ("extremes", "f4", (2,))])

_IN_MEMORY = 2_000_000  # ticks
_MERGED_AT_ONCE = 200_000
_SMALLEST_READ = 1024


@dataclass(frozen=True, slots=True)
class Run:
    count: int
    first_time: int
    last_time: int
    held: Records | int  # the ticks, or their offset in the spool's file
    dtype: np.dtype[np.void]


class Spool:
    """Its file is unnamed, and so goes with the process."""

    def __init__(self) -> None:
        self._room = _IN_MEMORY
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def add(self, ticks: Records) -> Run:
        first, last = int(ticks["time"][0]), int(ticks["time"][-1])
        with self._lock:
            if len(ticks) <= self._room:
                self._room -= len(ticks)
                return Run(len(ticks), first, last, ticks, ticks.dtype)
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            offset = self._file.seek(0, 2)
            self._file.write(ticks.view("u1").data)
            return Run(len(ticks), first, last, offset, ticks.dtype)

    def each(self, runs: Sequence[Run]) -> Iterator[Records]:
        return (self._read(run, 0, run.count) for run in runs)

    def merged(self, runs: Sequence[Run]) -> Iterator[Records]:
        """All the ticks in time order. Equal times keep the order of the runs."""
        done, upcoming = [0] * len(runs), {at: run.first_time for at, run in enumerate(runs)}
        overlapping = len(runs)
        while upcoming:
            # Read on from the earliest runs, as far as one of them could hide an earlier tick.
            read: dict[int, Records] = {}
            limit, room = (FOREVER, 0), _MERGED_AT_ONCE
            for time, at in sorted((time, at) for at, time in upcoming.items()):
                if (time, at) > limit:
                    break
                size = max(min(_MERGED_AT_ONCE // overlapping, room), _SMALLEST_READ)
                read[at] = self._read(runs[at], done[at], size + 1)
                room -= len(read[at])
                if len(read[at]) > size:
                    limit = min(limit, (int(read[at]["time"][size]), at))
            parts, overlapping = [], len(read)
            for at, ticks in sorted(read.items()):
                # The run that set the limit gives all but the tick that set it.
                count = int(
                    ticks["time"].searchsorted(limit[0], "right" if at < limit[1] else "left")
                )
                if at == limit[1] and limit[0] < FOREVER:
                    count = len(ticks) - 1
                parts.append(ticks[:count])
                done[at] += count
                if count < len(ticks):
                    upcoming[at] = int(ticks["time"][count])
                else:
                    del upcoming[at]
            yield parts[0] if len(parts) == 1 else in_time_order(joined(parts))

    def _read(self, run: Run, start: int, count: int) -> Records:
        if not isinstance(run.held, int):
            return run.held[start : start + count]
        assert self._file is not None
        with self._lock:
            self._file.seek(run.held + start * run.dtype.itemsize)
            return np.frombuffer(
                self._file.read(min(count, run.count - start) * run.dtype.itemsize), run.dtype
            )


def joined(parts: Sequence[Records]) -> Records:
    """With extremes, if any part has them."""
    mixed = any(each.dtype != parts[0].dtype for each in parts)
    return np.concatenate([with_extremes(each) for each in parts] if mixed else parts)


def with_extremes(ticks: Records) -> Records:
    """They are NaN if the ticks have none."""
    if ticks.dtype == TICK_WITH_EXTREMES:
        return ticks
    wider = np.empty(len(ticks), TICK_WITH_EXTREMES)
    wider[list(TICK.names or ())], wider["extremes"] = ticks, np.nan
    return wider


def in_time_order(ticks: Records) -> Records:
    times = ticks["time"]
    return ticks if (times[1:] >= times[:-1]).all() else ticks.take(times.argsort(kind="stable"))
