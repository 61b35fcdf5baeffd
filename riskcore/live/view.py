"""The engine at its newest prices: what every live answer is worked out from."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.holdings import Holdings
from riskcore.books.portfolio import Portfolio
from riskcore.factors.instruments import Instruments
from riskcore.factors.marks import current_day, day_opening_prices
from riskcore.factors.models import InstrumentModels
from riskcore.records import Records
from riskcore.scoring.periods import Periods
from riskcore.settings import EngineSettings
from riskcore.times import DAY, NEVER, SECOND, format_duration
from riskcore.valuation.forecasts import forecast
from riskcore.valuation.scenarios import Market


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
    doubts: Mapping[int, str]  # instruments that count as stale whatever their age, and why
    _markets: dict[int, Market] = field(default_factory=dict)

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
    def ages(self) -> Floats:
        """Each price's age in seconds, counting only the time that its market has been open."""
        if self.now is None:
            return np.full(len(self.marks), np.nan)
        return np.where(self.marks["time"] > NEVER, self._open_ages[0] / SECOND, np.nan)

    @property
    def trading(self) -> Flags:
        """Whose market is open."""
        return self._open_ages[1]

    @property
    def stale_after(self) -> Floats:
        return self.instruments.stale_after

    @cached_property
    def _open_ages(self) -> tuple[Ints, Flags]:
        return self.instruments.schedule.open_ages(self.marks, self.now or self.time)

    @cached_property
    def day(self) -> int:
        """The current trading day, or NEVER."""
        return max(
            current_day(self.marks, self.instruments.schedule, self.now), self.holdings.ledger.day
        )

    def market(self, horizon: int) -> Market:
        if horizon not in self._markets:
            periods = self.periods[horizon]
            bars = periods.horizon.bars
            self._markets[horizon] = Market(periods.models, bars, self.prices, self.time, live=True)
        return self._markets[horizon]

    def portfolio(self, books: Sequence[str]) -> Portfolio:
        return Portfolio([self.holdings[book].legs for book in books])

    def forecasts(
        self,
        horizon: int,
        portfolio: Portfolio,
        origins: Sequence[str | None],
        methods: Collection[str] | None = None,
    ) -> Records:
        """[book, method, confidence] for real or imagined positions.

        Each has the figures that its origin would show if it held them. With no origin, or other
        positions than the origin's tail was fitted on, the tail is fitted afresh.
        """
        periods, rows = self.periods[horizon], np.arange(len(portfolio))
        books = [None if name is None else self.holdings.numbers[name] for name in origins]
        fits = periods.fits(books, portfolio)
        forecasts = forecast(self.settings, self.market(horizon), portfolio, rows, fits, methods)
        for row, (name, book) in enumerate(zip(origins, books, strict=True)):
            if name and book is not None and portfolio[row] is self.holdings[name].legs:
                periods.keep_live_fit(book, portfolio[row], forecasts[row])
        return forecasts

    def profits_today(self, books: Sequence[str], portfolio: Portfolio) -> Floats:
        """For the books' real positions, with today's fills at their own prices."""
        ledger_day, day = self.holdings.ledger.day, self.day
        opening, opened = day_opening_prices(self.marks, day), min(day * DAY, self.time)
        profits = portfolio.profits(portfolio.unit_values(opening, opened), self.prices, self.time)
        if ledger_day in (day, NEVER):
            profits += [
                self.holdings.trading_profit(b, opening, opened, self.prices) for b in books
            ]
        return profits

    def unpriced(self, instruments: Ints) -> str | None:
        """In words, if one of the instruments has no price."""
        missing = instruments[np.isnan(self.prices[instruments])]
        return f"no price yet for {self.symbols[missing[0]]}" if len(missing) else None

    def staleness(self, instruments: Ints) -> str | None:
        """In words, if the price of one of the instruments is too old, or in doubt."""
        for instrument, reason in self.doubts.items():
            if instrument in instruments:
                return reason
        ages = self.ages[instruments]
        if not (stale := ages > self.stale_after[instruments]).any():
            return None
        oldest = np.where(stale, ages, 0).argmax()
        return f"the price of {self.symbols[instruments[oldest]]} is {ages[oldest]:,.0f} s old"

    def why_warming(self, horizon: int, instruments: Ints) -> str:
        """Why a horizon has no figure for a book that these instruments move."""
        models, needed = self.periods[horizon].models, self.settings.model.first_fit
        bar = format_duration(models.bar)
        for instrument in instruments[self.market(horizon).unusable[instruments]]:
            symbol, bars = self.symbols[instrument], models.windows.lengths[instrument]
            if bars < needed:
                return f"{symbol} has {bars} of the {needed} {bar} bars that a first fit needs"
            return f"no model fits the {bar} returns of {symbol}; its price may not have moved"
        return f"the method gives no figure on these {bar} scenarios"
