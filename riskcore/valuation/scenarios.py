"""Books' loss scenarios, from their instruments' windows aligned in time."""

import math
from functools import cached_property

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.portfolio import Portfolio
from riskcore.books.revaluation import Factors
from riskcore.factors.models import InstrumentModels
from riskcore.methods.base.method import Scenarios
from riskcore.model import VOLATILITY_FLOOR
from riskcore.valuation.scenario_kernel import aligned_history, fill_scenarios
from riskcore.volatility.ewma import ewma_step
from riskcore.volatility.horizons import autocorrelation_factor


class Market:
    """Prices and volatilities over one horizon, at one time.

    When `live`, the move since the last close can raise the volatilities, and never lowers them.
    Only the forecast that a bar is `judged` against spans the gap since the last trade.
    """

    def __init__(
        self,
        models: InstrumentModels,
        bars: int,
        prices: Floats,
        time: int,
        live: bool,
        judged: bool = False,
    ) -> None:
        self._models = models
        self._bars = bars
        self._prices = prices
        self._time = time
        ready = models.ready
        self._sources = models.sources(ready)
        self.unusable: Flags = ~ready[self._sources] | np.isnan(prices)
        self._running = models.running_returns(prices) if live else None
        self.bar_scales, self._past_scales = models.scales(bars, judged)

    def scenarios(self, portfolio: Portfolio, books: Ints) -> Scenarios:
        """For books that hold something, and nothing unusable."""
        windows, count, linear = self._models.windows, len(books), portfolio.linear[books]
        built: dict[int, Factors] = {}  # functools.cache takes longer to set up than a small book

        def factors(row: int) -> Factors:
            if row not in built:
                built[row] = self.factors(portfolio, int(books[row]))
            return built[row]

        scenarios = Scenarios(
            filtered=np.zeros((count, windows.size)),
            historical=np.empty((count, windows.size)),
            counts=np.empty(count, np.int64),
            garch_volatility=np.empty(count),
            ewma_volatility=np.empty(count),
            bars=self._bars,
            garch_mean=np.zeros(count),
            linear=linear,
            factors=factors,
        )
        self._add_up(scenarios, portfolio, books, np.flatnonzero(linear))
        for row in np.flatnonzero(~linear).tolist():
            self._revalue(scenarios, row)
        if self._bars > 1 and self._models.settings.ewma_autocorrelation:
            for row, (losses, used) in enumerate(
                zip(scenarios.historical, scenarios.counts, strict=True)
            ):
                scenarios.ewma_volatility[row] *= autocorrelation_factor(losses[:used], self._bars)
        return scenarios

    def factors(self, portfolio: Portfolio, book: int, as_traded: bool = False) -> Factors:
        """For a book that holds something, and nothing unusable.

        With `as_traded`, a market that was shut in one of the book's bars did not move in it.
        """
        models, windows = self._models, self._models.windows
        instruments = np.array(list(dict.fromkeys(portfolio.moved_by(book).tolist())), np.int64)
        sources, index = self._sources[instruments], np.zeros(len(self._prices), np.int64)
        index[instruments] = np.arange(len(instruments))
        legs = portfolio[book].copy()
        legs["instrument"], legs["fx"] = index[legs["instrument"]], index[legs["fx"]]
        ends, returns, residuals = aligned_history(
            sources,
            windows.layout,
            (windows.returns, windows.residuals),
            windows.size,
            0 if as_traded else models.bar,
        )
        table = models.table.take(sources)
        table["garch"] = models.garch_variances(1, self._running)[sources]
        alone = Portfolio([portfolio[book]])
        return Factors(
            instruments=instruments,
            prices=self._prices[instruments],
            ends=ends,
            returns=returns,
            residuals=residuals,
            residual_scales=self._residual_scales[sources],
            models=table,
            means=self._means[sources],
            volatilities=self._volatilities[sources],
            bar_scales=self.bar_scales[sources],
            past_scales=self._past_scales[sources],
            bars=self._bars,
            decay=float(self._decays(alone)[0]),
            legs=legs,
            units=alone.units(alone.unit_values(self._prices, self._time)),
            time=self._time,
            horizon_end=self._time + self._bars * models.bar,
        )

    @cached_property
    def _volatilities(self) -> Floats:
        return np.sqrt(self._models.garch_variances(self._bars, self._running)) * self.bar_scales

    @cached_property
    def _means(self) -> Floats:
        return self._models.expected_returns(self._bars) * self.bar_scales

    @cached_property
    def _residual_scales(self) -> Floats:
        lengths = self._models.windows.lengths[: len(self._prices)]
        squares: Floats = np.maximum(self._models.table["squares"], 0) / np.maximum(lengths, 1)
        return np.sqrt(squares)

    def _decays(self, portfolio: Portfolio) -> Floats:
        """Each book's λ. Fitted ones are averaged over its instruments, by exposure."""
        settings = self._models.settings
        if settings.ewma_lambda != "fit":
            return np.full(len(portfolio), settings.starting_decay)
        weights = np.abs(portfolio.exposures(self._prices, self._time)) + 1e-100
        own = self._models.table["decay"][self._sources[portfolio.instruments]]
        return portfolio.total(weights * own) / np.maximum(portfolio.total(weights), 1e-100)

    def _add_up(self, into: Scenarios, portfolio: Portfolio, books: Ints, rows: Ints) -> None:
        decays = self._decays(portfolio)
        windows, values = self._models.windows, portfolio.slopes(self._prices, self._time)
        sources = self._sources[portfolio.instruments]
        fill_scenarios(
            rows,
            books,
            portfolio.offsets,
            sources,
            values,
            self._volatilities[sources],
            self._residual_scales,
            windows.layout,
            (windows.returns, windows.residuals),
            self._models.bar,
            self._past_scales[sources],
            decays,
            VOLATILITY_FLOOR,
            (into.filtered, into.historical, into.counts),
            (into.garch_volatility, into.ewma_volatility),
        )
        if self._models.settings.mean != "zero":
            means = self._means[sources]
            into.expected_loss[rows] = -portfolio.total(values * means)[books[rows]]
            into.filtered[rows] += into.expected_loss[rows, None]
        if self._running is not None:
            moves = portfolio.total(values * self._running[portfolio.instruments])[books[rows]]
            self._raise_ewma(into, rows, moves, decays[books[rows]])

    def _revalue(self, into: Scenarios, row: int) -> None:
        """The normal methods get the root mean square of the revalued losses, not of a delta's."""
        factors = into.factors(row)
        count = into.counts[row] = len(factors.ends)
        into.filtered[row, :count] = factors.losses(factors.filtered_shocks)
        into.historical[row, :count] = past = factors.losses(factors.historical_shocks)
        into.garch_volatility[row] = np.sqrt(np.mean(factors.losses(factors.unit_shocks) ** 2))
        into.expected_loss[row] = factors.losses(factors.means[:, None], at_once=True)[0]
        weights = factors.decay ** np.arange(count)[::-1]
        into.ewma_volatility[row] = max(
            np.sqrt(np.average(past**2, weights=weights)), VOLATILITY_FLOOR * np.abs(past).mean()
        )
        if self._running is not None:
            move = factors.losses(self._running[factors.instruments, None], at_once=True)
            self._raise_ewma(into, np.array([row]), move, np.array([factors.decay]))

    def _raise_ewma(self, into: Scenarios, rows: Ints, moves: Floats, decay: Floats) -> None:
        frozen = into.ewma_volatility[rows]
        if_closed = np.sqrt(ewma_step(frozen**2, moves * math.sqrt(self._bars), decay))
        # A symbol with a proxy may have no close, and so no move.
        into.ewma_volatility[rows] = np.fmax(frozen, if_closed)
