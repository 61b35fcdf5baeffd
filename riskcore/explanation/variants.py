"""The VaR of a book without each position, of each alone, and after a trade."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import msgspec
import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.portfolio import Portfolio
from riskcore.books.revaluation import Factors
from riskcore.explanation.losses import Basis, PositionLosses, root_mean_square
from riskcore.live.view import LiveView
from riskcore.methods import METHODS, Scenarios
from riskcore.methods.base.method import Simulation
from riskcore.records import Records

# Every position's losses are held at once, which bounds the draws of `monte_carlo` here.
MOST_SIMULATIONS = 20_000


@dataclass(frozen=True)
class Variants:
    """For a book that has the figure at these indices.

    A part of the book that keeps the book's bars has its scenarios by subtraction, so the cost is
    linear in the positions. A part with other bars is measured from scratch.
    """

    view: LiveView
    book: str
    horizon: int
    method: int
    level: int

    @property
    def confidence(self) -> float:
        return self.view.settings.confidence[self.level]

    @cached_property
    def losses(self) -> PositionLosses:
        factors = self.view.market(self.horizon).factors(self.view.portfolio([self.book]), 0)
        return PositionLosses(self.view, self.horizon, factors)

    @cached_property
    def refitted(self) -> float:
        """The whole book's VaR, with its tail fitted afresh as that of every variant is."""
        return float(self._var(self._whole)[0])

    @cached_property
    def basis(self) -> Basis:
        if self._name == "ewma":
            return "ewma"
        curved = self.losses.factors.legs["right"].any()
        if self._name == "garch" or (self._name in ("delta_gamma", "monte_carlo") and not curved):
            return "garch"
        return "filtered" if METHODS[self._name].filtered else "historical"

    @property
    def by_deviation(self) -> bool:
        """Whether the figure follows the size of all the basis's losses, and not their tail."""
        return self.basis in ("garch", "ewma") or self._name == "normal"

    def without_each(self) -> Floats:
        traded, born = self._activity
        sole_trader = (traded & (traded.sum(axis=0) == 1)).any(axis=1)
        youngest = born == born.max()
        moves_bars = sole_trader | (youngest & (youngest.sum() == 1) & self._short)
        units, places = self.losses.factors.units, np.arange(len(born))

        def others(losses: Floats, rows: Ints) -> Floats:
            total: Floats = losses.sum(axis=0)
            return total - losses[rows]

        return self._each(
            moves_bars,
            others,
            lambda leg: replace(self.losses.factors, units=units * (places != leg)),
            lambda leg: self._legs[places != leg],
        )

    def each_alone(self) -> Floats:
        traded, born = self._activity
        factors = self.losses.factors
        return self._each(
            ~traded.all(axis=1) | ((born < factors.ends[0]) & self._short),
            lambda losses, rows: losses[rows],
            lambda leg: replace(factors, legs=factors.legs[[leg]], units=factors.units[[leg]]),
            lambda leg: self._legs[[leg]],
        )

    def after(self, trades: Sequence[tuple[str, float]]) -> Floats:
        """For each trade on its own, what a check gives as `after`."""
        holdings = self.view.holdings
        return self._forecast([holdings.with_trades(self.book, dict([t])).legs for t in trades])

    @property
    def _name(self) -> str:
        return self.view.settings.methods[self.method]

    @property
    def _legs(self) -> Records:
        return self.view.holdings[self.book].legs

    @property
    def _short(self) -> bool:
        return len(self.losses.factors.ends) < self.view.settings.model.window

    @cached_property
    def _whole(self) -> Scenarios:
        factors = self.losses.factors
        return self._scenarios(lambda losses: losses.sum(axis=0, keepdims=True), lambda _: factors)

    @cached_property
    def _activity(self) -> tuple[Flags, Ints]:
        """[leg, bar]: whether a leg brings that bar to the book. [leg]: its oldest bar."""
        factors, models = self.losses.factors, self.view.periods[self.horizon].models
        sources = models.sources(models.ready)[factors.instruments]
        windows = [models.windows.ends[models.windows.of(source)] for source in sources]
        traded = np.ones((len(windows), len(factors.ends)), bool)
        for row, ends in enumerate(windows):
            if not np.array_equal(ends, factors.ends):
                traded[row] = (
                    ends.take(ends.searchsorted(factors.ends), mode="clip") == factors.ends
                )
        born = np.array([ends[0] for ends in windows])
        spot, fx = factors.legs["instrument"], factors.legs["fx"]
        return traded[spot] | traded[fx], np.maximum(born[spot], born[fx])

    def _each(
        self,
        moves_bars: Flags,
        add_up: Callable[[Floats, Ints], Floats],
        factors: Callable[[int], Factors],
        legs: Callable[[int], Records],
    ) -> Floats:
        var, rows = np.empty(len(moves_bars)), np.flatnonzero(~moves_bars)
        if len(rows):
            scenarios = self._scenarios(lambda x: add_up(x, rows), lambda row: factors(rows[row]))
            var[rows] = self._var(scenarios)
        if moves_bars.any():
            var[moves_bars] = self._forecast([legs(i) for i in np.flatnonzero(moves_bars).tolist()])
        return var

    def _scenarios(
        self, add_up: Callable[[Floats], Floats], factors: Callable[[int], Factors]
    ) -> Scenarios:
        losses = self.losses
        historical = add_up(losses.historical)
        drift = losses.factors.leg_losses(losses.factors.means[:, None], at_once=True)

        def simulate_together(simulation: Simulation) -> Floats:
            blocks = simulation(losses.factors)
            return np.hstack([add_up(losses.factors.leg_losses(shocks)) for shocks in blocks])

        return Scenarios(
            filtered=add_up(losses.filtered),
            historical=historical,
            counts=np.full(len(historical), historical.shape[1]),
            garch_volatility=root_mean_square(add_up(losses.garch)),
            ewma_volatility=losses.ewma_volatility(historical, add_up(losses.running)),
            bars=losses.factors.bars,
            garch_mean=add_up(drift)[:, 0],
            factors=factors,
            simulate_together=simulate_together,
        )

    def _var(self, scenarios: Scenarios) -> Floats:
        levels, model = np.array([self.confidence]), self.view.settings.model
        model = msgspec.structs.replace(model, simulations=min(model.simulations, MOST_SIMULATIONS))
        return METHODS[self._name].figures(scenarios, levels, model).var[:, 0]

    def _forecast(self, cases: Sequence[Records]) -> Floats:
        origins = [self.book] * len(cases)
        forecasts = self.view.forecasts(self.horizon, Portfolio(cases), origins, {self._name})
        var: Floats = forecasts["var"][:, self.method, self.level]
        return var
