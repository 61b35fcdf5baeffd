"""Series of different lengths, one for each instrument, that can be stored a part at a time."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

import numpy as np

from riskcore.arrays import Ints
from riskcore.records import State


class Ragged(Protocol):
    """A series that has had no edit since some moment differs only by what was appended."""

    appended: Ints
    edits: Ints

    @property
    def lengths(self) -> Ints: ...

    def cut(self, instruments: Ints, newest: Ints) -> State:
        """`lengths`, and each column with the newest entries of these series end to end."""


# Gives the stored form of the first so many series. It is one cut, or `blocks` of consecutive
# cuts, or the `same` object for a successor to take over.
Cutter = Callable[[str, Ragged, int], State]


def whole(_name: str, series: Ragged, count: int) -> State:
    return series.cut(np.arange(count), series.lengths[:count])


def handed_over(_name: str, series: Ragged, count: int) -> State:
    return {"same": series, "count": count}


def places(starts: Ints, lengths: Ints) -> Ints:
    """The indices of runs, end to end."""
    found: Ints = np.arange(lengths.sum()) + np.repeat(
        starts - (lengths.cumsum() - lengths), lengths
    )
    return found


def each_series(state: State) -> Iterator[tuple[int, State, slice]]:
    """Each instrument's number, its block, and its part of the block's columns."""
    if "same" in state:
        state = whole("", state["same"], state["count"])
    blocks: Iterable[State] = state.get("blocks", [state])
    instrument = 0
    for block in blocks:
        stops = block["lengths"].cumsum().tolist()
        for start, stop in zip([0, *stops], stops, strict=False):
            yield instrument, block, slice(start, stop)
            instrument += 1


def extended(base: State, tail: State, lengths: Ints) -> State:
    """One cut followed by a later one, down to the newest `lengths` of each series."""
    kept = lengths - tail["lengths"]
    starts = lengths.cumsum() - lengths
    old = places(base["lengths"].cumsum() - kept, kept)
    to_old, to_new = places(starts, kept), places(starts + kept, tail["lengths"])
    joined: State = {"lengths": lengths}
    for name in tail.keys() - {"lengths"}:
        joined[name] = column = np.empty(lengths.sum(), base[name].dtype)
        column[to_old], column[to_new] = base[name][old], tail[name]
    return joined
