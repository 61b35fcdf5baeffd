"""The history that a series of futures shares, made from its contracts' own returns.

Each bar's return is that of the contract which expires first, among those that have one. So a roll
is never a move. A contract is then the series times its own scale, with a small part of its own.
"""

import math

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.factors.windows import Layout, Windows
from riskcore.kernel import kernel

# Until its own bars say otherwise, a contract moves as its series does, and nearly with it.
_PRIOR_BARS, _PRIOR_LOADING = 1.5, 0.99
_DECAY, _BARS = 0.95, 150


class Series:
    """`of` gives each instrument's series, or -1."""

    def __init__(self) -> None:
        self.of: Ints = np.zeros(0, np.int64)
        self.expiries: Ints = np.zeros(0, np.int64)
        self.members: Ints = np.zeros(0, np.int64)
        self._outdated: set[int] = set()  # whose contracts' pasts have been rewritten

    def grow(self, count: int) -> None:
        self.of = np.pad(self.of, (0, count - len(self.of)), constant_values=-1)
        self.expiries = np.pad(self.expiries, (0, count - len(self.expiries)))

    def link(self, members: list[int], series: int, expiries: list[int]) -> None:
        self.of[members], self.expiries[members] = series, expiries
        self.members = np.flatnonzero(self.of >= 0)

    def leading(
        self,
        end: int,
        instruments: Ints,
        returns: Floats,
        closed_at: Ints,
        windows: Windows,
        seeds: Ints,
    ) -> Ints:
        """The places of a bar's returns that speak for a series. With no expiries, the oldest's."""
        series = self.of[instruments]
        usable = (series >= 0) & ~np.isnan(returns)
        self._outdated.update(series[usable & (closed_at[series] >= end)].tolist())
        # A return that spans several of the series' bars has moves that it counted already.
        usable &= (closed_at[series] < end) & (closed_at[instruments] >= closed_at[series])
        contracts, series = instruments[usable], series[usable]
        born = windows.first_ends(len(self.of))[contracts]
        order = np.lexsort((seeds[contracts], born, self.expiries[contracts], series))
        return np.flatnonzero(usable)[order[np.unique(series[order], return_index=True)[1]]]

    def take_outdated(self) -> set[int]:
        outdated, self._outdated = self._outdated, set()
        return outdated

    def history(self, series: int, windows: Windows, seeds: Ints) -> list[tuple[int, float]]:
        """Each bar's end and return, from the contracts' windows."""
        born, bars = windows.first_ends(len(self.of)), []
        for member in np.flatnonzero(self.of == series).tolist():
            ends, returns = (each[windows.of(member)] for each in (windows.ends, windows.returns))
            rank, before = (self.expiries[member], born[member], seeds[member]), [math.inf, *ends]
            rows = zip(ends.tolist(), before, returns.tolist(), strict=False)
            bars += [(end, rank, since, move) for end, since, move in rows]
        history: list[tuple[int, float]] = []
        for end, _, since, move in sorted(bars):
            if not history or since >= history[-1][0] < end:
                history.append((end, move))
        return history


@kernel
def relations(members: Ints, series: Ints, layout: Layout, returns: Floats) -> Floats:
    """[2, member]: its volatility over its series', and their correlation, on recent bars."""
    ends, stops, lengths, _ = layout
    found = np.empty((2, len(members)))
    for row, member in enumerate(members):
        whole = series[row]
        at, first = stops[whole] - 1, stops[whole] - lengths[whole]
        own_squares = products = squares = 0.0
        weight = 1.0
        for bar in range(stops[member] - 1, stops[member] - min(lengths[member], _BARS) - 1, -1):
            low, high = first, at + 1
            while low < high:
                middle = (low + high) // 2
                later = ends[whole, middle] > ends[member, bar]
                low, high = (low, middle) if later else (middle + 1, high)
            at = low - 1
            if at >= first and ends[whole, at] == ends[member, bar]:
                own, common = returns[member, bar], returns[whole, at]
                own_squares += weight * own * own
                products += weight * own * common
                squares += weight * common * common
                weight *= _DECAY
        usual = 0.0
        for bar in range(max(stops[whole] - _BARS, first), stops[whole]):
            usual += returns[whole, bar] ** 2 / min(lengths[whole], _BARS)
        prior = max(_PRIOR_BARS * weight * usual, 1e-300)
        own_squares, squares = own_squares + prior, squares + prior
        found[0, row] = math.sqrt(own_squares / squares)
        correlation = (
            (products + _PRIOR_LOADING * prior) / math.sqrt(own_squares) / math.sqrt(squares)
        )
        found[1, row] = min(max(correlation, -1.0), 1.0)
    return found
