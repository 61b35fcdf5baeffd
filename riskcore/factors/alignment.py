"""The bars that most books share, and room to keep instruments' windows aligned on them.

Where bars are missing, every window has other gaps, yet nearly every book of many legs has all the
bars. So a window is aligned once for each state of the models, and not once for each book. A book
with other bars is aligned on its own, so the choice of these changes no figure.
"""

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
_MOST_BYTES = 128 * 2**20  # of rows. Memory is taken only as they are written.


def _blank(axis: Ints, count: int) -> Alignment:
    masks = np.zeros((count, -(-len(axis) // 64)), np.uint64)
    rows = np.empty((min(count, _MOST_BYTES // (16 * max(len(axis), 1))), 2, len(axis)))
    counts, places = np.full(count, UNKNOWN), np.full(count, UNKNOWN)
    return axis, counts, masks, places, rows, np.zeros(1, np.int64)


NO_ALIGNMENT = _blank(np.zeros(0, np.int64), 0)


def new_alignment(windows: Windows, ready: Flags) -> Alignment:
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
    return _blank(distinct[-windows.size :].copy(), len(ready))
