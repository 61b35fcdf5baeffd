"""The same figures as `cases` gives, at a cost that hardly grows with the book.

A linear book's losses are a sum over its legs. So a case is the book's own sums, plus the rows of
the few symbols in which it differs. That holds only while every case has the same bars. Wherever
the answer might differ, there is none, and the caller values the cases whole.
"""

from bisect import bisect_left
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from riskcore.arrays import Flags, Floats
from riskcore.books.portfolio import MATERIAL, Portfolio
from riskcore.books.revaluation import Factors
from riskcore.limits.cases import AFTER, Trades, Trust, Valued, Wanted
from riskcore.live.coverage import Coverage, linear_coverage
from riskcore.live.linear_book import LinearBook, Reading, Standing, linear_book
from riskcore.live.view import LiveView
from riskcore.methods import Scenarios
from riskcore.records import Records
from riskcore.valuation.adaptive_market import by_filter
from riskcore.valuation.forecasts import blank_forecasts, measure

_Item = TypeVar("_Item", bound=np.generic)

# With less of the book's size or risk left, the rounding of what was taken off would show.
_LEAST_LEFT = 0.1
_ROUNDING = 1e-9


class LeanBook:
    """A book, with a place among its legs for each symbol that a check may trade."""

    def __init__(
        self, view: LiveView, book: LinearBook, symbols: list[str], units: Portfolio
    ) -> None:
        self._view, self._book, self._symbols, self._units = view, book, symbols, units
        own = book.holding.symbols
        at = [bisect_left(own, symbol) for symbol in symbols]
        new = [own[place : place + 1] != [s] for place, s in zip(at, symbols, strict=True)]
        self._at, self._new = np.array(at, np.int64), np.array(new, np.bool_)
        self._any_new = any(new)
        self._places = self._at + self._new.cumsum() - self._new
        self._held = np.where(self._new, 0.0, book.portfolio.quantities.take(self._at, mode="clip"))
        self._values = units.slopes(view.prices, view.time)
        self._sizes = units.notionals(view.prices)
        self._instruments = self._merged(book.portfolio.instruments, units.instruments)
        self._additive = self._merged(book.portfolio.additive, units.additive)
        self._others = self._merged(book.notionals, self._sizes).copy()  # the untraded legs' sizes
        self._others[self._places] = 0.0
        self._kept_rows: dict[Reading, tuple[Floats, Floats, bool]] = {}

    def value(self, cases: Sequence[Trades], wanted: Wanted) -> Valued | None:
        view, book, quantities = self._view, self._book, self._quantities(cases)
        changes, sizes = quantities - self._held, np.abs(quantities) * self._sizes
        exposures = quantities * self._units.exposures(view.prices, view.time)
        gross = book.gross + (np.abs(exposures) - np.abs(exposures[0])).sum(axis=1)
        if not (gross.min() > _LEAST_LEFT * book.gross and self._assumes_alike(quantities)):
            return None
        forecasts = {}
        for horizon, methods in wanted.items():
            for adaptive, names in by_filter(methods).items():
                reading = horizon, adaptive
                if not (standing := self._standing(reading, sizes, quantities != 0)):
                    return None
                if horizon not in forecasts:
                    if (fits := self._fits(horizon, standing, changes, methods)) is None:
                        return None
                    fits["var"] = fits["cvar"] = np.nan
                    forecasts[horizon] = fits
                if not (scenarios := self._scenarios(reading, standing, cases, quantities)):
                    return None
                reshaped = np.zeros(len(cases), np.bool_)
                measure(view.settings, scenarios, reshaped, forecasts[horizon], names)
        net = np.abs(book.net + (exposures - exposures[0]).sum(axis=1))
        trust = self._trust(cases[AFTER], sizes[AFTER], quantities[AFTER] != 0, wanted)
        return Valued(forecasts, gross + book.assumed, net + book.assumed, trust)

    def losses(
        self, reading: Reading, trades: Trades, symbols: Iterable[str]
    ) -> tuple[Floats, Floats] | None:
        """Filtered scenarios of the book after the trades, but for a constant; and of one unit of
        each of the symbols."""
        places = [bisect_left(self._symbols, symbol) for symbol in symbols]
        quantities = self._quantities([{}, trades, trades])
        changes = quantities[1] - self._held
        quantities[2, places] = np.maximum(np.abs(quantities[2, places]), 1.0)
        standing = self._standing(reading, np.abs(quantities) * self._sizes, quantities != 0)
        if standing is None or not self._assumes_alike(quantities):
            return None
        market, held = self._view.market(*reading), self._units.instruments
        units = self._rows(reading, standing)[1] * market.shares(self._values, held)[:, 1:2]
        units -= market.extras(self._values, self._sizes, held)[0][:, None]
        traded = np.flatnonzero(changes)
        base = standing.sums.totals[1] + (changes[traded, None] * units[traded]).sum(axis=0)
        return base, units[places]

    def _scenarios(
        self, reading: Reading, standing: Standing, cases: Sequence[Trades], quantities: Floats
    ) -> Scenarios | None:
        view, held, changes = self._view, self._units.instruments, quantities - self._held
        market, now, before = view.market(*reading), np.abs(quantities), np.abs(self._held)
        extras = market.extras(self._values, self._sizes, held)[:, None]
        amounts = np.array([changes, changes, now - before, now**2 - before**2])
        totals = standing.extras[:, None] + (extras * amounts).sum(axis=2)

        def factors(row: int) -> Factors:
            legs = view.holdings.with_trades(self._book.name, cases[row]).legs
            return market.factors(Portfolio([legs]), 0)

        shares, rows = market.shares(self._values, held), self._rows(reading, standing)[:2]
        scenarios = market.cases(standing.sums.totals, changes, shares, rows, totals, factors)
        enough = scenarios.garch_volatility.min() > _LEAST_LEFT * standing.deviation > 0
        return scenarios if enough and np.isfinite(totals).all() else None

    def _merged(self, own: NDArray[_Item], traded: NDArray[_Item]) -> NDArray[_Item]:
        """An amount for each leg, with those of the symbols that the book lacks in their places."""
        if not self._any_new:
            return own
        merged = np.empty(len(self._is_own), own.dtype)
        merged[self._is_own] = own
        merged[self._places] = traded
        return merged

    @cached_property
    def _is_own(self) -> Flags:
        flags = np.ones(len(self._book.notionals) + int(self._new.sum()), np.bool_)
        flags[self._places[self._new]] = False
        return flags

    def _quantities(self, cases: Sequence[Trades]) -> Floats:
        """[case, symbol], as `net` would give them."""
        trades = np.array(
            [[case.get(each, 0.0) for each in self._symbols] for case in cases], float
        )
        after = self._held + trades
        return np.where(
            np.abs(after) > 1e-12 * np.fmax(np.abs(self._held), np.abs(trades)), after, 0.0
        )

    def _assumes_alike(self, quantities: Floats) -> bool:
        """Whether every case would set aside what has no price, and at the size that the book does.

        That size goes by the highest price among its legs.
        """
        book, prices = self._book, self._view.prices
        if not book.assumed:
            return True
        highest = np.abs(prices[book.portfolio.instruments]).max()
        lower = np.abs(prices[self._units.instruments]) < highest
        least = self._others.sum() + (np.abs(quantities) * self._sizes).sum(axis=1).min()
        most = (1 - self._view.settings.feed.min_coverage) * (least + book.assumed)
        return bool(
            (lower | quantities.all(axis=0)).all() and book.assumed < most * (1 - _ROUNDING)
        )

    def _material(self, sizes: Floats, present: Flags) -> tuple[Flags, Flags]:
        """The legs that are material in all of these cases, and those that are in any."""
        least = MATERIAL * sizes.max(axis=1, initial=self._others.max())
        always = self._additive | (self._others >= least.max())
        ever = self._additive | (self._others >= least.min())
        own = (self._units.additive | (sizes >= least[:, None])) & present
        always[self._places], ever[self._places] = own.all(axis=0), own.any(axis=0)
        return always, ever

    def _rows(self, reading: Reading, standing: Standing) -> tuple[Floats, Floats, bool]:
        if reading not in self._kept_rows:
            market = self._view.market(*reading)
            self._kept_rows[reading] = market.rows(standing.sums.bars, self._units.instruments)
        return self._kept_rows[reading]

    def _standing(self, reading: Reading, sizes: Floats, present: Flags) -> Standing | None:
        """The book's, if these cases, of which it is the first, all have its bars."""
        market, standing = self._view.market(*reading), self._book.standing(self._view, reading)
        if standing is None or market.unusable[self._units.instruments].any():
            return None
        always, ever = self._material(sizes, present)
        if np.array_equal(always, ever):
            return standing
        # More material legs can only add bars, so the two extremes speak for all between them.
        (fewest, first), (most, second) = (
            market.bars_of(self._instruments, each) for each in (always, ever)
        )
        if first[0] < 0 or not np.array_equal(fewest, most):
            return None
        led = standing.sums.led or self._rows(reading, standing)[2]
        return None if led and first != second else standing

    def _fits(
        self, horizon: int, standing: Standing, changes: Floats, methods: Collection[str]
    ) -> Records | None:
        """The tails to rescale in each case. Those that are blank are to be fitted now."""
        view, periods = self._view, self._view.periods[horizon]
        number = view.holdings.numbers[self._book.name]
        after = standing.traded.copy()
        np.add.at(after, self._units.instruments, changes[AFTER] * self._sizes)
        room = periods.room_in_tails(number) * standing.size
        was, now = (float(np.abs(each).sum()) for each in (standing.traded, after))
        if min(abs(room - was), abs(room - now)) < _ROUNDING * standing.size:
            return None
        kept = [was < room, was < room and now < room, now < room]
        if not all(kept) and periods.fits_at_closes(methods):
            return None
        fits = blank_forecasts(len(changes), view.settings)
        for row in range(len(kept)):
            if kept[row]:
                fits[row] = periods.forecasts[number]
        return fits

    def _trust(self, trades: Trades, sizes: Floats, present: Flags, wanted: Wanted) -> Trust:
        view, book = self._view, self._book
        notionals, legs = self._others.copy(), np.ones(len(self._others), np.bool_)
        notionals[self._places], legs[self._places] = sizes, present
        caveats = self._merged(book.portfolio.caveats, self._units.caveats)
        kept = slice(None) if present.all() else legs
        material = self._material(sizes[None], present[None])[0]
        found = not book.assumed and linear_coverage(
            view,
            tuple(wanted),
            self._instruments[kept],
            notionals[kept],
            material[kept],
            caveats[kept],
            lambda: self._symbols_held(present),
        )
        if found:
            return Trust(*found, None)
        after = view.holdings.with_trades(book.name, trades)
        return Trust.of(Coverage(view, view.portfolio_of([after.legs]), wanted), 0, after.symbols)

    def _symbols_held(self, present: Flags) -> list[str]:
        symbols = list(self._book.holding.symbols)
        for each in np.flatnonzero(present == self._new)[::-1].tolist():
            at = int(self._at[each])
            symbols[at : at + (not present[each])] = [self._symbols[each]] * bool(present[each])
        return symbols


def lean_book(view: LiveView, name: str, symbols: Iterable[str]) -> LeanBook | None:
    """`symbols` are all that the cases may trade."""
    # A fitted decay is an average over the legs, and so differs in each case.
    if view.settings.model.ewma_lambda == "fit" or not (book := linear_book(view, name)):
        return None
    ordered, holdings = sorted(set(symbols)), view.holdings
    units = Portfolio([holdings.contracts.legs(holdings.books[name], dict.fromkeys(ordered, 1.0))])
    if not (ordered and units.linear[0]) or np.isnan(view.prices[units.instruments]).any():
        return None
    return LeanBook(view, book, ordered, units)
