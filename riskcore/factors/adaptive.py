"""Every instrument's adaptive filter at one bar size. It is kept only if a method asks for it."""

from copy import copy

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.factors.finer import DaySums
from riskcore.factors.minutes import MINUTE_SUMS, learn_minutes, minute_factors
from riskcore.factors.seasons import Outlook
from riskcore.records import Records, State, blank, copied, restore, store
from riskcore.times import DAY
from riskcore.volatility.multiscale import DAILY_LEVERAGE, FILTER, advance, fade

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
        self._minutes: Records = blank(0, MINUTE_SUMS)
        self._daily, self._finer = bar == DAY, finer

    def grow(self, count: int) -> None:
        new = blank(count - len(self.table), FILTER)
        self.table = np.concatenate([self.table, new])
        if self._daily:
            self.trailing = np.concatenate([self.trailing, new])
            self.day_sums.grow(count)
        else:
            self._minutes = np.concatenate([self._minutes, blank(len(new), MINUTE_SUMS)])

    def forget(self, instruments: Ints | int) -> None:
        self.table[instruments] = _BLANK
        if self._daily:
            self.trailing[instruments] = _BLANK
        else:
            self._minutes[instruments] = blank(1, MINUTE_SUMS)[0]

    def frozen(self) -> "AdaptiveFilters":
        frozen = copy(self)
        frozen.table, frozen._minutes = copied(self.table), copied(self._minutes)
        return frozen

    def ahead(self, sources: Ints, outlook: Outlook) -> tuple[Floats, Floats]:
        """For each instrument's coming bar, from its source's filter: the levels, and the factor
        for the minute."""
        levels = self.table["levels"][sources]
        if self._daily:
            return levels, np.ones(len(sources))
        fade(levels, np.flatnonzero(outlook.long))
        return levels, minute_factors(self._minutes, sources, outlook.minutes)

    def add_bar(
        self, instruments: Ints, returns: Floats, outlook: Outlook, finer: Floats, sessions: Floats
    ) -> Floats:
        """Return the residuals."""
        if self._daily:
            return advance(self.table, instruments, returns, finer, sessions, self.leverage)
        fade(self.table["levels"], instruments[outlook.long[instruments]])
        minutes = outlook.minutes[instruments]
        factors = minute_factors(self._minutes, instruments, minutes)
        residuals = advance(self.table, instruments, returns / factors, finer, sessions, 0.0)
        learn_minutes(self._minutes, instruments, minutes, residuals * factors)
        return residuals

    def add_past(self, instrument: int, returns: Floats) -> Floats:
        """Returns of which nothing else is known, oldest first. Return their residuals."""
        rows, none = np.full(len(returns), instrument), np.zeros(len(returns))
        return advance(self.table, rows, returns, none, none, self.leverage)

    def add_dropped(self, instruments: Ints, returns: Floats, finer: Floats) -> None:
        """The returns whose earlier close is no longer kept."""
        advance(self.trailing, instruments, returns, finer, np.zeros(len(finer)), self.leverage)

    def state(self) -> State:
        return {
            "table": store(self.table),
            "trailing": store(self.trailing),
            "day_sums": self.day_sums.sums.copy(),
            "minutes": store(self._minutes),
            "finer": self._finer,
        }

    def restore(self, state: State) -> None:
        self.table, self.trailing = (restore(state[n], FILTER) for n in ("table", "trailing"))
        self._minutes = restore(state["minutes"], MINUTE_SUMS)
        if state["finer"] == self._finer:
            self.day_sums.sums = state["day_sums"].copy()
        elif self._daily:  # bars of another size have another scale
            for name in ("days", "moves", "sizes"):
                self.table[name][:, 0] = 0.0
