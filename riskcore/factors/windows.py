"""Rolling windows of bars, one for each instrument."""

from collections.abc import Callable
from copy import copy

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.factors.ragged import each_series, places
from riskcore.kernel import kernel
from riskcore.records import State
from riskcore.times import FOREVER

_COLUMNS = ("ends", "returns", "residuals", "seasons")
_ROWS_AT_ONCE = 512

Layout = tuple[Ints, Ints, Ints, Ints]
_Columns = tuple[Floats, Floats, np.ndarray, Floats]


class Windows:
    """Instrument `i` has its bars in `[i, stops[i] - lengths[i] : stops[i]]`, oldest first.

    A return is divided by the factor for its gap, so that each is of one bar.
    Each row has slack past the window, so a window is always contiguous and appending costs
    constant time on average. `digests` hash each instrument's bar ends, so that books need not
    compare the windows of instruments that have always traded in the same bars.
    """

    def __init__(self, size: int, adaptive: bool = False) -> None:
        self.size = size
        self._stored = (*_COLUMNS, "adapted") if adaptive else _COLUMNS
        self._width = size + size // 4
        self.ends: Ints = np.zeros((0, self._width), np.int64)
        self.returns: Floats = np.zeros((0, self._width))
        self.residuals: Floats = np.zeros((0, self._width))
        # The adaptive filter's residuals. Where there is none, they take no room.
        self.adapted: Floats = np.zeros((0, self._width * adaptive))
        self.seasons = np.zeros((0, self._width), np.float32)  # each bar's time-of-day factor
        self.stops: Ints = np.zeros(0, np.int64)
        self.lengths: Ints = np.zeros(0, np.int64)
        self.digests: Ints = np.zeros(0, np.int64)
        self.appended: Ints = np.zeros(0, np.int64)
        self.edits: Ints = np.zeros(0, np.int64)  # whoever changes past bars must count that here

    def grow(self, count: int) -> None:
        if count > len(self.stops):
            capacity = max(count + count // 8, len(self.stops) * 3 // 2)
            used = np.flatnonzero(self.stops)  # a row that is never written takes no memory
            for name in (*_COLUMNS, "adapted", "stops", "lengths", "digests", "appended", "edits"):
                old = getattr(self, name)
                new = np.zeros((capacity, *old.shape[1:]), old.dtype)
                new[used] = old[used]
                setattr(self, name, new)

    def forget(self, instruments: Ints) -> None:
        self.stops[instruments] = self.lengths[instruments] = self.digests[instruments] = 0
        self.edits[instruments] += 1

    @property
    def layout(self) -> Layout:
        return self.ends, self.stops, self.lengths, self.digests

    @property
    def _columns(self) -> _Columns:
        return self.returns, self.residuals, self.seasons, self.adapted

    def of(self, instrument: int) -> tuple[int, slice]:
        """The index of one instrument's bars."""
        stop = self.stops[instrument]
        return instrument, slice(stop - self.lengths[instrument], stop)

    def first_ends(self, count: int, newest: int | None = None) -> Ints:
        """Of the oldest bar in each window, or among its `newest`. FOREVER if it has none."""
        rows, lengths = np.arange(count), np.minimum(self.lengths[:count], newest or self.size)
        starts = np.minimum(self.stops[:count] - lengths, self._width - 1)
        return np.where(lengths > 0, self.ends[rows, starts], FOREVER)

    def append(
        self, instruments: Ints, end: int, returns: Floats, residuals: Floats, seasons: Floats
    ) -> Floats:
        """Add a bar to each instrument. Return the residuals that dropped out, or zeros."""
        self.appended[instruments] += 1
        return _append(
            self.layout, self._columns, self.size, instruments, end, returns, residuals, seasons
        )

    def set_newest_adapted(self, instruments: Ints, residuals: Floats) -> None:
        self.adapted[instruments, self.stops[instruments] - 1] = residuals

    def make_room(self, give_way: Callable[[], None]) -> None:
        """Move full rows back now, so that the next `append` leaves every window where it is."""
        full = np.flatnonzero(self.stops == self._width)
        for rows in np.array_split(full, len(full) // _ROWS_AT_ONCE + 1):
            _move_back(self.layout, self._columns, self.size, rows)
            give_way()

    def frozen(self) -> "Windows":
        """It shares the rows, and so holds only from `make_room` through one `append`."""
        frozen = copy(self)
        frozen.stops, frozen.lengths = self.stops.copy(), self.lengths.copy()
        frozen.digests = self.digests.copy()
        return frozen

    def cut(self, instruments: Ints, newest: Ints) -> State:
        at = places(instruments * self._width + self.stops[instruments] - newest, newest)
        return {"lengths": newest.copy(), **{n: getattr(self, n).ravel()[at] for n in self._stored}}

    def restore(self, state: State) -> None:
        """Take stored windows in, cut to this size."""
        same = state.get("same")
        if isinstance(same, Windows) and (same.size, same._stored) == (self.size, self._stored):
            vars(self).update(vars(same))
            return
        for instrument, block, part in each_series(state):
            length = min(part.stop - part.start, self.size)
            self.stops[instrument] = self.lengths[instrument] = length
            for name in self._stored:  # format 1 had no seasons; what was not adapted is run anew
                column = block[name][part.stop - length : part.stop] if name in block else 1
                getattr(self, name)[instrument, :length] = column
            self.digests[instrument] = _digest_of(self.ends[instrument, :length])


@kernel
def _extended(digest: int, end: int) -> int:
    mixed = (digest ^ end) * 0x2545F4914F6CDD1D
    return mixed ^ ((mixed >> 32) & 0xFFFFFFFF)


@kernel
def _digest_of(ends: Ints) -> int:
    digest = 0
    for end in ends:
        digest = _extended(digest, end)
    return digest


@kernel
def _move_back(layout: Layout, columns: _Columns, size: int, rows: Ints) -> None:
    ends, stops, _, _ = layout
    returns, residuals, seasons, adapted = columns
    slack = ends.shape[1] - size
    for row in rows:
        if stops[row] == ends.shape[1]:
            for to in range(size):
                ends[row, to], returns[row, to] = ends[row, to + slack], returns[row, to + slack]
                residuals[row, to] = residuals[row, to + slack]
                seasons[row, to] = seasons[row, to + slack]
            for to in range(min(size, adapted.shape[1])):
                adapted[row, to] = adapted[row, to + slack]
            stops[row] = size


@kernel
def _append(
    layout: Layout,
    columns: _Columns,
    size: int,
    instruments: Ints,
    end: int,
    new_returns: Floats,
    new_residuals: Floats,
    new_seasons: Floats,
) -> Floats:
    ends, stops, lengths, digests = layout
    returns, residuals, seasons, _ = columns
    dropped = np.zeros(len(instruments))
    _move_back(layout, columns, size, instruments)
    for at, row in enumerate(instruments):
        stop = stops[row]
        if lengths[row] == size:
            dropped[at] = residuals[row, stop - size]
        ends[row, stop], returns[row, stop] = end, new_returns[at]
        residuals[row, stop], seasons[row, stop] = new_residuals[at], new_seasons[at]
        stops[row], lengths[row] = stop + 1, min(lengths[row] + 1, size)
        digests[row] = _extended(digests[row], end)
    return dropped
