"""A batch of valid ticks, as columns."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from riskcore.arrays import Floats, Ints


@dataclass(frozen=True, slots=True)
class Ticks:
    """Ticks in the order that they arrived. Times are nanoseconds since 1970, in UTC."""

    symbols: tuple[str, ...]
    codes: Ints  # each tick's index into `symbols`
    times: Ints
    prices: Floats
    # How far apart the source's rows are at their closest: a day for daily closes, 0 for a feed.
    # Bars shorter than this cannot be made from these ticks, and ignore them.
    span: int = 0
    # [tick, high or low]: each day's, as multiples of its close. NaN where unknown.
    extremes: NDArray[np.float32] | None = None

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice) -> "Ticks":
        return replace(
            self,
            codes=self.codes[rows],
            times=self.times[rows],
            prices=self.prices[rows],
            extremes=None if self.extremes is None else self.extremes[rows],
        )
