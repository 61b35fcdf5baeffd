"""The level that a factor had when a quote was made."""

from typing import NamedTuple

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.records import Records


class Paired(NamedTuple):
    levels: Floats
    fresh: Flags  # it is from among the rows
    early: Flags  # its market has not opened on the quote's day


def pair(
    factors: Ints,
    quotes: Records,
    places: tuple[Ints, Ints],
    rows: Records,
    marks: Records,
    has_hours: Flags,
) -> Paired:
    """For each quote, the level of a factor. `marks` are from before the rows.

    `places` are those in the rows of each quote, and of the next in its symbol. The level is the
    newest when the quote arrived, or one that arrived between the two and is dated no later. Where
    that is none, or from before its market opened that day, it is the first one after.
    """
    found = Paired(np.full(len(factors), np.nan), *np.zeros((2, len(factors)), np.bool_))
    for factor in np.unique(factors[factors >= 0]).tolist():
        mine, at = factors == factor, np.flatnonzero(rows["instrument"] == factor)
        own, mark, wanted = rows[at], marks[factor], quotes["day"][mine]
        stamps = np.append(mark["time"], np.column_stack([own["first_time"], own["time"]]))
        prices = np.append(mark["price"], np.column_stack([own["first"], own["last"]]))
        days, arrivals = np.append(mark["day"], own["day"].repeat(2)), np.append(-2, at.repeat(2))
        in_order = stamps == np.maximum.accumulate(stamps)
        stamps, prices, days, arrivals = (x[in_order] for x in (stamps, prices, days, arrivals))
        dated = stamps.searchsorted(quotes["time"][mine], "right")
        opening = days.searchsorted(wanted)
        opened = has_hours[factor] & (days[np.minimum(opening, len(days) - 1)] == wanted)
        least = np.where(opened, opening + 1, 1 + np.isnan(mark["price"]))
        earliest, latest = (arrivals.searchsorted(each[mine]) for each in places)
        chosen = np.maximum(dated, least).clip(earliest, latest) - 1
        found.levels[mine], found.fresh[mine] = prices[chosen], chosen > 0
        found.early[mine] = has_hours[factor] & (days[latest - 1] < wanted)
    return found
