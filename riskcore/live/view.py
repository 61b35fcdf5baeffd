"""The engine at its newest prices: what every live answer is worked out from."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TypeVar, cast

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.changes import Parts
from riskcore.books.holdings import Holdings
from riskcore.books.portfolio import Portfolio
from riskcore.books.trading import Restrictions
from riskcore.factors.days import TradingDays
from riskcore.factors.gaps import resting_on_gap
from riskcore.factors.instruments import Instruments
from riskcore.factors.marks import day_dividends, day_opening_prices
from riskcore.factors.models import InstrumentModels
from riskcore.factors.refits import GiveWay
from riskcore.live.outages import NO_OUTAGES, Outages
from riskcore.live.peaks import Peaks
from riskcore.live.price_quality import PriceQuality
from riskcore.products.base.hidden import in_words
from riskcore.records import Records
from riskcore.scoring.periods import Periods
from riskcore.settings import EngineSettings
from riskcore.times import FOREVER, SECOND, format_duration, parse_duration
from riskcore.valuation.adaptive_market import market_for
from riskcore.valuation.closing_fits import closing_market
from riskcore.valuation.forecasts import forecast
from riskcore.valuation.scenarios import Live, Market
from riskcore.valuation.sums import KeptSums

_Result = TypeVar("_Result")

# By horizon and books: the prices and their ages, and the forecasts that were made at them.
KeptForecasts = dict[tuple[int, tuple[str, ...]], tuple[object, Records]]


@dataclass(frozen=True)
class LiveView:
    """It holds until the engine is next given input. Horizons go by their index."""

    settings: EngineSettings
    instruments: Instruments
    marks: Records
    holdings: Holdings
    periods: Sequence[Periods]
    time: int  # event time
    now: int | None  # the wall clock, without which no price is stale
    unadjusted: Mapping[int, str]  # instruments that count as stale whatever their age, and why
    bad_quotes: Flags  # implied terms whose own last price could not be used
    suspected_splits: Flags
    kept_forecasts: KeptForecasts  # which the engine empties at each input
    kept_sums: KeptSums | None = None  # without which a check values every case whole
    loose: bool = False  # a check may take a large book's sums from a slightly older view
    outages: Outages = NO_OUTAGES
    restrictions: Restrictions = field(default_factory=dict)
    peaks: Peaks = field(default_factory=Peaks)
    give_way: GiveWay | None = None  # between the parts of a long valuation
    _markets: dict[tuple[int, bool], Market] = field(default_factory=dict, init=False)
    _results: dict[object, object] = field(default_factory=dict, init=False)

    def at(self, now: int, give_way: GiveWay | None = None) -> "LiveView":
        """The same prices at another time on the wall clock."""
        view = replace(self, now=now, give_way=give_way)
        # Only an old price makes a market depend on the time.
        if now == self.now or not (self.quality.old.any() or view.quality.old.any()):
            object.__setattr__(view, "_markets", self._markets)
        return view

    def once(self, key: object, work_out: Callable[[], _Result]) -> _Result:
        """What other modules work out from this view alone."""
        if key not in self._results:
            self._results[key] = work_out()
        return cast(_Result, self._results[key])

    @cached_property
    def symbols(self) -> list[str]:
        return self.instruments.symbols[: len(self.marks)]

    @property
    def numbers(self) -> Mapping[str, int]:
        return self.instruments.numbers

    @property
    def models(self) -> list[InstrumentModels]:
        return list(self.instruments.models.values())

    @cached_property
    def prices(self) -> Floats:
        prices: Floats = self.marks["price"].copy()
        return prices

    @cached_property
    def days(self) -> TradingDays:
        schedule, booked = self.instruments.schedule, self.holdings.ledger.time
        return TradingDays(self.marks, schedule, self.now, booked)

    @cached_property
    def quality(self) -> PriceQuality:
        patience = parse_duration(self.settings.feed.stale_after) / SECOND
        doubts = self.unadjusted, self.outages.prices
        return PriceQuality(
            self.instruments, self.marks, self.days, self.time, self.now, patience, *doubts
        )

    @cached_property
    def after_gap(self) -> list[Flags]:
        """By horizon: whose volatility still rests on a gap that no history has filled."""
        return [resting_on_gap(each.models, self.marks["gap_day"]) for each in self.periods]

    def market(self, horizon: int, adaptive: bool = False) -> Market:
        if (horizon, True) not in self._markets:
            periods = self.periods[horizon]
            firsts = np.where(np.isnan(self.marks["first"]), self.prices, self.marks["first"])
            live = Live(firsts, self.quality.unseen_bars(periods.horizon.bar))
            self._markets[horizon, True] = Market(
                periods.estimates, periods.horizon.bars, self.prices, self.time, live
            )
        return market_for(self._markets[horizon, True], adaptive)

    def closing_market(self, horizon: int) -> Market:
        if (horizon, False) not in self._markets:
            periods = self.periods[horizon]
            market = closing_market(periods.estimates, periods.horizon.bars, self.prices)
            self._markets[horizon, False] = market
        return self._markets[horizon, False]

    def portfolio(self, books: Sequence[str]) -> Portfolio:
        return self.portfolio_of([self.holdings[book].legs for book in books])

    def portfolio_of(self, books: Sequence[Records]) -> Portfolio:
        """A little that has no price is set aside, so that it does not take all figures away."""
        portfolio, most = Portfolio(books), 1 - self.settings.feed.min_coverage
        if not (missing := np.isnan(self.prices)).any():
            return portfolio
        return portfolio.setting_aside(missing, self.prices, most)

    def keeps_tails(self, horizon: int, book: str, legs: Records) -> bool:
        return self.periods[horizon].keeps_tails(self.holdings.numbers[book], legs, self.prices)

    def forecasts(
        self,
        horizon: int,
        portfolio: Portfolio,
        origins: Sequence[str | None],
        methods: Collection[str] | None = None,
        refitted: Collection[int] = (),
    ) -> Records:
        """[book, method, confidence] for real or imagined positions.

        Each has the figures that its origin would show if it held them; in the `refitted` rows, as
        if they were far from what its tails were fitted on. With no origin, all is fitted now.
        """
        periods, rows = self.periods[horizon], np.arange(len(portfolio))
        books = [None if name is None else self.holdings.numbers[name] for name in origins]
        fits = periods.fits(books, portfolio, self.prices, methods, refitted)
        market = self.market(horizon)
        return forecast(self.settings, market, portfolio, rows, fits, methods, self.give_way)

    def published_forecasts(self, horizon: int, books: list[str], portfolio: Portfolio) -> Records:
        """For the books' real positions. While nothing ticks, only old prices change them."""
        unseen = self.quality.unseen_bars(self.periods[horizon].horizon.bar)
        basis = self.prices.tobytes(), None if unseen is None else unseen.tobytes()
        kept = self.kept_forecasts.get(key := (horizon, tuple(books)))
        if kept is None or kept[0] != basis:
            kept = self.kept_forecasts[key] = basis, self.forecasts(horizon, portfolio, books)
        return kept[1]

    def profits_today(self, books: Sequence[str], portfolio: Portfolio) -> Floats:
        """For the books' real positions, with today's fills at their own prices."""
        return self._profits(books, portfolio, None)

    def day_of(self, instruments: Ints) -> int:
        """A book's is the monitor's, unless none of its markets is on that day."""
        day, own = self.days.default, self.days.by_instrument[instruments]
        return int(own.max()) if len(own) and day not in own else day

    @cached_property
    def calendar_days(self) -> dict[str, int]:
        names = self.instruments.schedule.names
        return dict(zip(names, self.days.by_calendar.tolist(), strict=True))

    def drawdown(self, book: str, pnl: float) -> float:
        return self.peaks.height(book, self.calendar_days, pnl) - pnl

    def parts(self, books: Sequence[str]) -> list[Parts]:
        """Each book's P&L today, as what would leave it if each calendar in turn ended its day."""
        portfolio, members = self.portfolio(books), self.instruments.schedule.members
        left = [self.profits_today(books, portfolio)]
        for last in range(len(self.calendar_days) - 1):
            left.append(self._profits(books, portfolio, members[: len(self.marks)] <= last))
        amounts = (-np.diff(left, axis=0, append=0.0)).T.tolist()
        return [
            {name: part for name, part in zip(self.calendar_days, own, strict=True) if part}
            for own in amounts
        ]

    def note_peaks(self, books: Sequence[str], parts: Sequence[Parts] | None = None) -> None:
        for book, own in zip(books, parts or self.parts(books), strict=True):
            self.peaks.note(book, self.calendar_days, own)

    def _profits(self, books: Sequence[str], portfolio: Portfolio, over: Flags | None) -> Floats:
        """Without the day of the instruments for which it is `over`."""
        days, opening = self.days.by_instrument, partial(self._opening_basis, over=over)
        days = days if over is None else np.where(over, FOREVER, days)
        profits = portfolio.profits(opening(portfolio), self.prices, self.time)
        profits += [
            self.holdings.trading_profit(each, days, opening, self.prices) for each in books
        ]
        return profits

    @cached_property
    def _opening_prices(self) -> Floats:
        opening = day_opening_prices(self.marks, self.days.by_instrument)
        if (outside := self.marks["outside"] != 0).any():  # and perhaps halted ever since
            passed = outside & (self.marks["time"] < self.days.beginnings)
            return np.where(passed, self.prices, opening)
        return opening

    def _opening_basis(self, portfolio: Portfolio, over: Flags | None = None) -> Floats:
        """A priced leg ages, and its holder gets no dividend to make up for the fall."""
        prices = self._opening_prices
        prices = prices if over is None else np.where(over, self.prices, prices)
        basis = portfolio.basis(prices, self.time)
        if not portfolio.has_priced.any():
            return basis
        closes = prices + day_dividends(self.marks, self.days.by_instrument)
        times = np.minimum(self.days.last_closes, self.time)
        if over is not None:
            closes, times = np.where(over, prices, closes), np.where(over, self.time, times)
        priced = portfolio.basis(closes, times)
        return np.where(portfolio.priced[:, None], priced, basis)

    def unpriced(self, instruments: Ints) -> str | None:
        """In words, if one of the instruments has no price."""
        missing = instruments[np.isnan(self.prices[instruments])]
        return f"no price yet for {in_words(self.symbols[missing[0]])}" if len(missing) else None

    def why_warming(self, horizon: int, instruments: Ints) -> str:
        """Why a horizon has no sound figure for a book that these instruments move."""
        periods, needed = self.periods[horizon], self.settings.model.first_fit
        bar = format_duration(periods.models.bar)
        for instrument in instruments[~periods.estimates.modelled[instruments]]:
            symbol, bars = self.symbols[instrument], periods.models.windows.lengths[instrument]
            if bars < needed:
                return f"{symbol} has {bars} of the {needed} {bar} bars that a first fit needs"
            return f"no model fits the {bar} returns of {symbol}; its price may not have moved"
        return f"the method gives no figure on these {bar} scenarios"
