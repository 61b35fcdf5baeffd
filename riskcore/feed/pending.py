"""The rows of steps that are not complete yet."""

from bisect import bisect_right, insort
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from riskcore.arrays import Ints
from riskcore.feed.frames import ROW, merge_into, merge_rows
from riskcore.markets.schedule import Schedule
from riskcore.records import Records, State, restore, store


def split_steps(rows: Records) -> Iterator[tuple[int, Records]]:
    """Each step's end and rows, from merged rows."""
    if len(rows):
        ends = rows["end"]
        cuts = [0, *(np.flatnonzero(ends[1:] != ends[:-1]) + 1).tolist(), len(rows)]
        for start, stop in pairwise(cuts):
            yield int(ends[start]), rows[start:stop]


class PendingSteps:
    def __init__(self, step: int, schedule: Schedule, state: State | None = None) -> None:
        self._rows: dict[int, Records] = {}
        self.ends: list[int] = []  # ascending
        if state:
            rows = restore(state, ROW)
            rows["end"] = (rows["time"] // step + 1) * step  # the bar sizes may have changed
            schedule.place(rows)
            schedule.find_sessions(rows)
            self.add(rows)

    def state(self) -> State:
        return store(np.concatenate([np.zeros(0, ROW), *(self._rows[end] for end in self.ends)]))

    def add(self, rows: Records) -> None:
        for end, arrived in split_steps(merge_rows(rows)):
            if end in self._rows:
                self._rows[end] = merge_into(self._rows[end], arrived)
            else:
                self._rows[end] = arrived
                insort(self.ends, end)

    def until(self, limit: int) -> list[Records]:
        """The rows of each step that ends by `limit`, oldest first."""
        return [self._rows[end] for end in self.ends[: bisect_right(self.ends, limit)]]

    def drop(self, instruments: Ints) -> None:
        for end, rows in self._rows.items():
            self._rows[end] = rows[~np.isin(rows["instrument"], instruments)]

    @property
    def first(self) -> Records:
        return self._rows[self.ends[0]]

    def take_first(self) -> tuple[int, Records]:
        end = self.ends.pop(0)
        return end, self._rows.pop(end)
