"""The bars that most books share, and room to keep instruments' windows aligned on them.

Where bars are missing, every window has other gaps, yet nearly every book of many legs has all the
bars. So a window is aligned once for each state of the models, and not once for each book. A book
with other bars is aligned on its own, so the choice of these changes no figure.
"""

import math

import numpy as np
from numpy.typing import NDArray

from riskcore.arrays import Flags, Floats, Ints
from riskcore.factors.windows import Windows

# The shared bars' ends. By instrument: how many of them it has, which as a bit mask, and its place
# among the rows. The rows, [place, returns or residuals, bar], and how many are in use.
# The scenario kernel fills in all but the first, as it meets each instrument.
Alignment = tuple[Ints, Ints, NDArray[np.uint64], Ints, Floats, Ints]

UNKNOWN = -1
STRAY = -2  # for a count: it has a bar that the shared ones lack
IN_PLACE, NOT_KEPT = -2, -3  # for a place: its window needs no aligning, or needs it for each book

_FEWEST, _SAMPLE = 16, 32  # instruments
_MOST_BYTES = 384 * 2**20  # of rows. Memory is taken only as they are written.


class RowSpace:
    """Memory for the rows, which each state of the models takes over from the one before.

    New pages would cost several times as much as the aligning itself.
    """

    def __init__(self) -> None:
        self._memory, self._version, self._user = np.empty(0), -1, NO_ALIGNMENT

    def alignment(self, axis: Ints, count: int, version: int) -> Alignment:
        """An older state, which checks still read during a close, aligns for each book."""
        if version < self._version:
            return _blank(axis, count, np.empty((0, 2, len(axis))))
        _, _, _, places, rows, used = self._user
        places[places >= 0], used[0] = NOT_KEPT, len(rows)
        shape = min(count, _MOST_BYTES // (16 * max(len(axis), 1))), 2, len(axis)
        if len(self._memory) < (size := math.prod(shape)):
            self._memory = np.empty(size)
        self._version, self._user = version, _blank(axis, count, self._memory[:size].reshape(shape))
        return self._user


def _blank(axis: Ints, count: int, rows: Floats) -> Alignment:
    masks = np.zeros((count, -(-len(axis) // 64)), np.uint64)
    counts, places = np.full(count, UNKNOWN), np.full(count, UNKNOWN)
    return axis, counts, masks, places, rows, np.zeros(1, np.int64)


NO_ALIGNMENT = _blank(np.zeros(0, np.int64), 0, np.empty((0, 2, 0)))


def new_alignment(windows: Windows, ready: Flags, space: RowSpace, version: int) -> Alignment:
    """On the bars of the instruments that trade most often, unless all windows coincide."""
    if len(ready) < _FEWEST:
        return NO_ALIGNMENT
    held = np.flatnonzero(ready)
    digests = windows.digests[held]
    if (digests == digests[:1]).all():
        return NO_ALIGNMENT
    order = np.lexsort((windows.first_ends(len(ready))[held], windows.lengths[held]))
    ends = np.concatenate([windows.ends[windows.of(each)] for each in held[order[-_SAMPLE:]]])
    ends.sort()
    distinct = ends[np.append(True, ends[1:] != ends[:-1])]
    return space.alignment(distinct[-windows.size :].copy(), len(ready), version)
