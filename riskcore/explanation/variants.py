"""The VaR of a book without each position, of each alone, and after a trade."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import msgspec
import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.legs import factors_of
from riskcore.books.portfolio import Portfolio
from riskcore.books.revaluation import Factors
from riskcore.explanation.losses import Basis, PositionLosses, root_mean_square
from riskcore.live.view import LiveView
from riskcore.methods import METHODS, Scenarios
from riskcore.methods.base.method import Simulation
from riskcore.records import Records
from riskcore.valuation.forecasts import normal_multiples, widened
from riskcore.valuation.scenarios import Market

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

    @property
    def market(self) -> Market:
        return self.view.market(self.horizon, METHODS[self._name].adaptive)

    @cached_property
    def losses(self) -> PositionLosses:
        factors = self.market.factors(self._portfolio, 0)
        return PositionLosses(self.view, self.horizon, factors)

    @cached_property
    def refitted(self) -> float:
        """The whole book's VaR, with its tail fitted afresh as that of every variant is."""
        return float(self._var(self._whole)[0])

    @cached_property
    def basis(self) -> Basis:
        if self._name == "ewma":
            return "ewma"
        if METHODS[self._name].adaptive:
            return "adapted"
        curved = self._portfolio.has_priced[0]
        if self._name == "garch" or (self._name in ("delta_gamma", "monte_carlo") and not curved):
            return "garch"
        return "filtered" if METHODS[self._name].filtered else "historical"

    @property
    def by_deviation(self) -> bool:
        """Whether the figure follows the size of all the basis's losses, and not their tail."""
        return self.basis in ("garch", "ewma") or self._name == "normal"

    def without_each(self) -> Floats:
        traded, material = self._traded, self._portfolio.material(self.view.prices)
        lent = traded & material[:, None]
        moves_bars = (lent & (lent.sum(axis=0) == 1)).any(axis=1)
        if not self._alike.all():  # without the largest, others may have a say in the bars
            moves_bars[self._portfolio.notionals(self.view.prices).argmax()] = True
        units, places = self.losses.factors.units, np.arange(len(traded))

        def others(losses: Floats, rows: Ints) -> Floats:
            total: Floats = losses.sum(axis=0)
            return total - _some(losses, rows)

        return self._each(
            moves_bars,
            others,
            lambda leg: replace(self.losses.factors, units=units * (places != leg)),
            lambda leg: self._legs[places != leg],
        )

    def each_alone(self) -> Floats:
        factors = self.losses.factors
        return self._each(
            ~self._alike,
            _some,
            lambda leg: replace(factors, legs=factors.legs[[leg]], units=factors.units[[leg]]),
            lambda leg: self._legs[[leg]],
        )

    def after(self, trades: Sequence[tuple[str, float]]) -> Floats:
        """For each trade on its own, what a check gives as `after`."""
        holdings = self.view.holdings
        cases = [holdings.with_trades(self.book, dict([trade])).legs for trade in trades]
        return self._forecast(cases, self.book)

    @property
    def _name(self) -> str:
        return self.view.settings.methods[self.method]

    @cached_property
    def _portfolio(self) -> Portfolio:
        return self.view.portfolio([self.book])

    @property
    def _legs(self) -> Records:
        return self._portfolio[0]

    @cached_property
    def _whole(self) -> Scenarios:
        factors = self.losses.factors
        return self._scenarios(lambda losses: losses.sum(axis=0, keepdims=True), lambda _: factors)

    @cached_property
    def _windows(self) -> list[Ints]:
        """[factor]: its own bars. One with no model has none to give a book."""
        estimates = self.view.periods[self.horizon].estimates
        windows = estimates.models.windows
        return [
            windows.ends[windows.of(each)][: None if each >= 0 else 0]
            for each in estimates.bar_sources[self.losses.factors.instruments].tolist()
        ]

    @cached_property
    def _alike(self) -> Flags:
        """[leg]: whether it has the book's bars when it is alone."""
        factors, windows = self.losses.factors, [*self._windows, np.zeros(0, np.int64)]
        groups, legs = np.unique(factors_of(factors.legs), axis=0, return_inverse=True)
        size, alike = self.view.settings.model.window, []
        for slots in groups.tolist():
            own = [windows[each] for each in slots if len(windows[each])] or windows[-1:]
            bars = own[0] if len(own) == 1 else np.unique(np.concatenate(own))[-size:]
            alike.append(np.array_equal(bars, factors.ends))
        flags: Flags = np.array(alike)[legs]
        return flags

    @cached_property
    def _traded(self) -> Flags:
        """[leg, bar]: whether it has that bar of the book's."""
        factors = self.losses.factors
        traded = np.ones((len(self._windows) + 1, len(factors.ends)), bool)
        traded[-1] = False  # for an empty slot
        for row, ends in enumerate(self._windows):
            if not np.array_equal(ends, factors.ends):
                traded[row] = np.isin(factors.ends, ends)
        either: Flags = np.logical_or.reduce(traded[factors_of(factors.legs).T])
        return either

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
        filtered, historical = add_up(losses.filtered), add_up(losses.historical)
        drift = losses.factors.leg_losses(losses.factors.means[:, None], at_once=True)
        unseen = self.market.unseen_risk(self._portfolio)
        running, inert = losses.recency(add_up) if losses.factors.adapted else (None, None)

        def simulate_together(simulation: Simulation) -> Floats:
            blocks = simulation(losses.factors)
            return np.hstack([add_up(losses.factors.leg_losses(shocks)) for shocks in blocks])

        return Scenarios(
            filtered=filtered,
            historical=historical,
            counts=np.full(len(historical), historical.shape[1]),
            garch_volatility=root_mean_square(
                filtered if losses.factors.adapted else add_up(losses.garch)
            ),
            ewma_volatility=losses.ewma_volatility(historical, add_up(losses.running)),
            bars=losses.factors.bars,
            garch_mean=add_up(drift)[:, 0],
            factors=factors,
            simulate_together=simulate_together,
            unseen=None if unseen is None else add_up(unseen[:, None])[:, 0],
            running=running,
            inert=inert,
        )

    def _var(self, scenarios: Scenarios) -> Floats:
        levels, model = np.array([self.confidence]), self.view.settings.model
        model = msgspec.structs.replace(model, simulations=min(model.simulations, MOST_SIMULATIONS))
        var = METHODS[self._name].figures(scenarios, levels, model).var
        return widened(var, scenarios, normal_multiples([self.confidence])[0])[:, 0]

    def _forecast(self, cases: Sequence[Records], origin: str | None = None) -> Floats:
        origins = [origin] * len(cases)
        forecasts = self.view.forecasts(
            self.horizon, self.view.portfolio_of(cases), origins, {self._name}
        )
        var: Floats = forecasts["var"][:, self.method, self.level]
        return var


def _some(losses: Floats, rows: Ints) -> Floats:
    """These rows, with no copy if they are all."""
    return losses if len(rows) == len(losses) else losses[rows]
