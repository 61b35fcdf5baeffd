"""Jumps in price that look like a split nobody has declared. They make figures doubtful."""

from collections.abc import Iterable
from typing import NamedTuple

import msgspec
import numpy as np

from riskcore.arrays import Flags
from riskcore.factors.instruments import Instruments
from riskcore.records import State
from riskcore.times import DAY


class Suspect(NamedTuple):
    symbol: str
    since: int  # the day of the price before
    day: int


class Suspects:
    """One lasts until it is declared, its close is corrected or confirmed, or no window has it."""

    def __init__(self, instruments: Instruments, state: State | None) -> None:
        self._instruments = instruments
        self._jumps = set(msgspec.convert((state or {}).get("suspects", []), list[Suspect]))

    def state(self) -> State:
        return {"suspects": [list(each) for each in sorted(self._jumps)]}

    @property
    def symbols(self) -> set[str]:
        return {each.symbol for each in self._jumps}

    def add(self, suspects: Iterable[Suspect]) -> None:
        self._jumps = {*filter(self._matters, self._jumps), *suspects}

    def clear(self, symbol: str, first: int, last: int) -> None:
        """Those that touch any of these days."""
        self._jumps = {
            each
            for each in self._jumps
            if not (each.symbol == symbol and each.since <= last and first <= each.day)
        }

    def flags(self) -> Flags:
        flags = np.zeros(len(self._instruments.marks), np.bool_)
        for each in filter(self._matters, self._jumps):
            flags[self._instruments.numbers[each.symbol]] = True
        return flags

    def _matters(self, suspect: Suspect) -> bool:
        instrument, end = self._instruments.numbers[suspect.symbol], (suspect.day + 1) * DAY
        if self._instruments.marks["day"][instrument] <= suspect.day:
            return True
        windows = (each.windows for each in self._instruments.models.values())
        return any((each.ends[each.of(instrument)][:1] <= end).any() for each in windows)
