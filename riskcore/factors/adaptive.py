"""Every instrument's adaptive filter at one bar size. It is kept only if a method asks for it."""

from copy import copy

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.factors.finer import DaySums
from riskcore.records import Records, State, blank, copied, restore, store
from riskcore.times import DAY
from riskcore.volatility.multiscale import DAILY_LEVERAGE, FILTER, advance

_BLANK = blank(1, FILTER)[0]


class AdaptiveFilters:
    """`finer` is the size of the bars that feed a daily one."""

    def __init__(self, bar: int, finer: int | None) -> None:
        self.leverage = DAILY_LEVERAGE if bar == DAY else 0.0
        self.table: Records = blank(0, FILTER)
        # The slowest average remembers more days than are kept. This is each filter as it stood at
        # its oldest kept close, from which the rest can be run again.
        self.trailing: Records = blank(0, FILTER)
        self.day_sums = DaySums()
        self._daily, self._finer = bar == DAY, finer

    def grow(self, count: int) -> None:
        new = blank(count - len(self.table), FILTER)
        self.table = np.concatenate([self.table, new])
        if self._daily:
            self.trailing = np.concatenate([self.trailing, new])
            self.day_sums.grow(count)

    def forget(self, instruments: Ints | int) -> None:
        self.table[instruments] = _BLANK
        if self._daily:
            self.trailing[instruments] = _BLANK

    def frozen(self) -> "AdaptiveFilters":
        frozen = copy(self)
        frozen.table = copied(self.table)
        return frozen

    def add(
        self,
        instruments: Ints,
        returns: Floats,
        finer: Floats | None = None,
        sessions: Floats | None = None,
    ) -> Floats:
        """Return the residuals. An instrument may come several times, oldest first."""
        return self._advance(self.table, instruments, returns, finer, sessions)

    def add_dropped(self, instruments: Ints, returns: Floats, finer: Floats) -> None:
        """The returns whose earlier close is no longer kept."""
        self._advance(self.trailing, instruments, returns, finer, None)

    def state(self) -> State:
        return {
            "table": store(self.table),
            "trailing": store(self.trailing),
            "day_sums": self.day_sums.state(),
            "finer": self._finer,
        }

    def restore(self, state: State) -> None:
        self.table, self.trailing = (restore(state[n], FILTER) for n in ("table", "trailing"))
        if state["finer"] == self._finer:
            self.day_sums.restore(state["day_sums"])
        elif self._daily:  # bars of another size have another scale
            for name in ("days", "moves", "sizes"):
                self.table[name][:, 0] = 0.0

    def _advance(
        self,
        table: Records,
        instruments: Ints,
        returns: Floats,
        finer: Floats | None,
        sessions: Floats | None,
    ) -> Floats:
        none = np.zeros(len(returns))
        finer, sessions = (none if each is None else each for each in (finer, sessions))
        return advance(table, instruments, returns, finer, sessions, self.leverage)
