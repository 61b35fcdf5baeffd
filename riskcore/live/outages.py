"""Input that is known to be missing, which no price's age can show yet."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from riskcore.factors.instruments import Instruments
from riskcore.products.base.hidden import Role
from riskcore.records import Records
from riskcore.times import NEVER


class LostFeed(NamedTuple):
    reason: str
    since: int  # on the wall clock; a later tick has come from another feed


@dataclass(frozen=True, slots=True)
class Outages:
    prices: Mapping[str, LostFeed] = field(default_factory=dict)  # by symbol
    # Why each book's positions may be wrong. A book's parents are listed with it.
    positions: Mapping[str, str] = field(default_factory=dict)
    # Where sources give terms: the symbols that they have answered for, or that have their own.
    described: Collection[str] | None = None

    def awaiting_terms(self, marks: Records, instruments: Instruments) -> dict[int, str]:
        """Those that only a fill has priced, perhaps in another currency or unit than it seems."""
        if self.described is None:
            return {}
        filled = (marks["time"] == NEVER) & ~np.isnan(marks["price"])
        filled &= instruments.roles[: len(marks)] == Role.TICKS
        symbols = {at: instruments.symbols[at] for at in np.flatnonzero(filled).tolist()}
        return {
            at: f"no source has given the terms of {symbol} yet"
            for at, symbol in symbols.items()
            if symbol not in self.described
        }


NO_OUTAGES = Outages()
