"""A linear book's scenario losses, kept so that a check need only add its trades' rows."""

from dataclasses import dataclass, replace

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.portfolio import Portfolio
from riskcore.valuation.scenario_kernel import Bars
from riskcore.valuation.scenarios import Market

_WORTH_KEEPING = 400  # legs; fewer are added up again in about half a millisecond
TOLERANCE = 0.01  # of a book's deviation, by which loose sums may be out


@dataclass(frozen=True, slots=True)
class Sums:
    bars: Bars
    totals: Floats  # [historical, filtered or unit, bar]
    led: bool  # some of its rows depend on which instrument leads the book

    @property
    def deviation(self) -> float:
        return float(np.sqrt(np.square(self.totals[2]).mean()))


@dataclass(frozen=True, slots=True)
class _Kept:
    stamp: object  # of the models
    sums: Sums
    fresh: bool  # they were added up in one go, and so are the same whoever asked before
    portfolio: Portfolio
    material: Flags
    shares: Floats  # [total, instrument]: what the sums hold of each


class KeptSums:
    """Those of large books, from one view to the next."""

    def __init__(self) -> None:
        self._kept: dict[object, _Kept] = {}

    def of(
        self,
        key: object,
        market: Market,
        book: Portfolio,
        values: Floats,
        material: Flags,
        loose: bool,
    ) -> Sums:
        """`values` are the legs' slopes. `loose` sums may rest on slightly older prices."""
        held = book.instruments
        shares = market.shares(values, held)
        if len(held) < _WORTH_KEEPING:
            return _added_up(market, market.bars_of(held, material), held, shares)
        count = len(market.prices)
        spread = np.array([np.bincount(held, each, count) for each in shares.T], np.float64)
        kept = self._kept.get(key)
        if kept and kept.stamp != market.stamp:
            kept = None
        if kept and kept.portfolio is book and np.array_equal(kept.material, material):
            bars = kept.sums.bars
        else:
            bars = market.bars_of(held, material)
        if kept and bars[1] == kept.sums.bars[1] and np.array_equal(bars[0], kept.sums.bars[0]):
            if loose:
                kept = _followed(kept, market, book, material, spread)
            elif not (
                kept.fresh and kept.portfolio is book and np.array_equal(kept.shares, spread)
            ):
                kept = None
        else:
            kept = None
        if kept is None:
            sums = _added_up(market, bars, held, shares)
            kept = _Kept(market.stamp, sums, True, book, material, spread)
        self._kept[key] = kept
        return kept.sums


def _added_up(market: Market, bars: Bars, instruments: Ints, shares: Floats) -> Sums:
    totals = np.zeros((3, len(bars[0])))
    return Sums(bars, totals, market.add_rows(totals, bars, instruments, shares))


def _followed(
    kept: _Kept, market: Market, book: Portfolio, material: Flags, shares: Floats
) -> _Kept | None:
    """With the rows of what has been filled, or has moved most. None if those are too many.

    A row has unit variance, so by the triangle inequality the deviation of what is left out is at
    most the sum of the changes in the legs' risks.
    """
    changes = shares - kept.shares
    errors = np.fmax(np.abs(changes[1]), np.abs(changes[0]) * market.risk_of_past_shares)
    due = np.zeros(len(errors), np.bool_)
    if kept.portfolio is not book:
        before, after = (
            np.bincount(each.instruments, each.quantities, len(due))
            for each in (kept.portfolio, book)
        )
        due = before != after
        errors[due] = 0.0
    room = TOLERANCE * kept.sums.deviation
    if not errors.sum() <= room:
        order = errors.argsort()  # leave half the room, so that the next view need add none
        due[order[errors[order].cumsum().searchsorted(room / 2) :]] = True
    rows = np.flatnonzero(due)
    if not len(rows):
        return replace(
            kept, portfolio=book, material=material, fresh=kept.fresh and kept.portfolio is book
        )
    if 2 * len(rows) > len(book.legs):
        return None
    more = _added_up(market, kept.sums.bars, rows, np.ascontiguousarray(changes[:, rows].T))
    sums = Sums(more.bars, kept.sums.totals + more.totals, kept.sums.led or more.led)
    if not errors[~due].sum() <= TOLERANCE * sums.deviation:  # a fill has taken much risk off
        return None
    return _Kept(kept.stamp, sums, False, book, material, np.where(due, shares, kept.shares))
