"""The adaptive filter's factor for each minute of the quarter hour.

Where programs trade on the clock, the first minute of each is reliably the wildest. The time-of-day
factor, which goes by quarter hours, cannot see that.
"""

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.records import Records

_MINUTES = 15
# The sum of the bars' sizes, and their count, for each minute and then for all.
MINUTE_SUMS = np.dtype([(name, "f4", (_MINUTES + 1,)) for name in ("sizes", "counts")])

_PRIOR, _MEMORY = 300.0, 2000.0  # bars of one minute. Most markets have no such pattern.
_LARGEST_LESSON = 4.5  # deviations


def minute_factors(table: Records, instruments: Ints, minutes: Ints) -> Floats:
    """A minute of -1, which is none, has a factor of 1."""
    sizes, counts = table["sizes"], table["counts"]
    usual = (sizes[instruments, -1] + np.float64(1e-9)) / (counts[instruments, -1] + 1e-9)
    own = sizes[instruments, minutes] / usual
    return np.where(minutes < 0, 1.0, (own + _PRIOR) / (counts[instruments, minutes] + _PRIOR))


def learn_minutes(table: Records, instruments: Ints, minutes: Ints, residuals: Floats) -> None:
    """The residuals are those with no factor for the minute."""
    known = minutes >= 0
    rows, lessons = instruments[known], np.minimum(np.abs(residuals[known]), _LARGEST_LESSON)
    for columns, memory in ((minutes[known], _MEMORY), (-1, _MINUTES * _MEMORY)):
        for name, amount in (("sizes", lessons), ("counts", 1.0)):
            table[name][rows, columns] = table[name][rows, columns] * (1 - 1 / memory) + amount
