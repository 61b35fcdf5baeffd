"""Rolling windows of bars, one for each instrument."""

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.records import State

_COLUMNS = ("ends", "returns", "residuals", "seasons")


class Windows:
    """Instrument `i` has its bars in `[i, stops[i] - lengths[i] : stops[i]]`, oldest first.

    A return is divided by the factor for its gap, so that each is of one bar.
    Each row has slack past the window, so a window is always contiguous and appending costs
    constant time on average.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self._width = size + size // 4
        self.ends: Ints = np.zeros((0, self._width), np.int64)
        self.returns: Floats = np.zeros((0, self._width))
        self.residuals: Floats = np.zeros((0, self._width))
        self.seasons = np.zeros((0, self._width), np.float32)  # each bar's time-of-day factor
        self.stops: Ints = np.zeros(0, np.int64)
        self.lengths: Ints = np.zeros(0, np.int64)

    def grow(self, count: int) -> None:
        if count > len(self.stops):
            capacity = max(count, len(self.stops) * 3 // 2)
            for name in (*_COLUMNS, "stops", "lengths"):
                old = getattr(self, name)
                new = np.zeros((capacity, *old.shape[1:]), old.dtype)
                new[: len(old)] = old
                setattr(self, name, new)

    @property
    def layout(self) -> tuple[Ints, Ints, Ints]:
        return self.ends, self.stops, self.lengths

    def of(self, instrument: int) -> tuple[int, slice]:
        """The index of one instrument's bars."""
        stop = self.stops[instrument]
        return instrument, slice(stop - self.lengths[instrument], stop)

    def append(
        self, instruments: Ints, end: int, returns: Floats, residuals: Floats, seasons: Floats
    ) -> Floats:
        """Add a bar to each instrument. Return the residuals that dropped out, or zeros."""
        for full in instruments[self.stops[instruments] == self._width]:
            for column in (self.ends, self.returns, self.residuals, self.seasons):
                column[full, : self.size] = column[full, -self.size :]
            self.stops[full] = self.size
        stops, lengths = self.stops[instruments], self.lengths[instruments]
        dropped = np.where(lengths == self.size, self.residuals[instruments, stops - lengths], 0.0)
        self.ends[instruments, stops] = end
        self.returns[instruments, stops] = returns
        self.residuals[instruments, stops] = residuals
        self.seasons[instruments, stops] = seasons
        self.stops[instruments] = stops + 1
        self.lengths[instruments] = np.minimum(lengths + 1, self.size)
        return dropped

    def state(self, count: int) -> State:
        held = [self.of(instrument) for instrument in range(count)]
        state = {"lengths": self.lengths[:count].copy()}
        for name in _COLUMNS:
            column = getattr(self, name)
            state[name] = np.concatenate([np.zeros(0, column.dtype), *(column[at] for at in held)])
        return state

    def restore(self, state: State) -> None:
        """Take stored windows in, cut to this size."""
        self.grow(len(state["lengths"]))
        state = {"seasons": np.ones(len(state["ends"])), **state}
        for instrument, stop in enumerate(np.cumsum(state["lengths"])):
            length = min(state["lengths"][instrument], self.size)
            self.stops[instrument] = self.lengths[instrument] = length
            for name in _COLUMNS:
                getattr(self, name)[instrument, :length] = state[name][stop - length : stop]
