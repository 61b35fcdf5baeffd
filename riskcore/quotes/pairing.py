"""The level that a factor had when a quote was made."""

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.records import Records


def levels_at(
    factors: Ints, times: Ints, places: tuple[Ints, Ints], rows: Records, marks: Records
) -> tuple[Floats, Flags]:
    """For each quote, its factor's level, and whether that came from among `rows`.

    `places` are those in the rows of each quote, and of the next in its symbol. The level is the
    newest when the quote arrived, or one that arrived between the two and is dated no later. With
    neither it is the first that there is. `marks` are from before the rows.
    """
    levels, fresh = np.full(len(factors), np.nan), np.zeros(len(factors), np.bool_)
    for factor in np.unique(factors[factors >= 0]).tolist():
        mine, at = factors == factor, np.flatnonzero(rows["instrument"] == factor)
        own, mark = rows[at], marks[factor]
        stamps = np.append(mark["time"], np.column_stack([own["first_time"], own["time"]]))
        prices = np.append(mark["price"], np.column_stack([own["first"], own["last"]]))
        in_order = stamps == np.maximum.accumulate(stamps)
        arrivals = np.append(-2, at.repeat(2))[in_order]
        dated = stamps[in_order].searchsorted(times[mine], "right")
        earliest, latest = (arrivals.searchsorted(each[mine]) for each in places)
        chosen = np.maximum(dated, 1 + np.isnan(mark["price"])).clip(earliest, latest) - 1
        levels[mine], fresh[mine] = prices[in_order][chosen], chosen > 0
    return levels, fresh
