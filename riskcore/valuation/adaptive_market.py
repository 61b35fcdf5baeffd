"""The same scenarios, with the adaptive filter's residuals and volatilities for the GARCH's."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.books.portfolio import Portfolio
from riskcore.books.revaluation import Adapted, Factors
from riskcore.factors.alignment import Alignment
from riskcore.methods import METHODS
from riskcore.methods.base.method import Scenarios
from riskcore.records import Records
from riskcore.valuation.scenario_kernel import Past
from riskcore.valuation.scenarios import Market, Parameters
from riskcore.volatility.multiscale import DEVIATION, deviations, raised


class AdaptiveMarket(Market):
    """An instrument with no model of its own keeps the estimate that the other methods give it."""

    def __init__(self, market: Market) -> None:
        own = ("_modelled", "_estimated", "risk_of_past_shares")
        vars(self).update({name: x for name, x in vars(market).items() if name not in own})
        self._kept = {}
        assert self._models.adaptive is not None
        self._filters = self._models.adaptive

    @property
    def _alignment(self) -> Alignment:
        return self._estimates.adaptive_alignment

    def extras(self, values: Floats, notionals: Floats, instruments: Ints) -> Floats:
        extras, parameters = super().extras(values, notionals, instruments), self._modelled
        extras[1] = values * self._adapted.running[instruments]
        risks = values * parameters.volatilities[instruments]
        extras[3] = risks**2 * self._adapted.made_up[instruments]
        return extras

    def factors(self, portfolio: Portfolio, book: int, as_traded: bool = False) -> Factors:
        factors, every = super().factors(portfolio, book, as_traded), self._adapted
        at = factors.instruments
        adapted = Adapted(every.levels[at], every.leverage, every.running[at], every.made_up[at])
        return replace(factors, adapted=adapted)

    def _past_with(self, lacking: bool) -> Past:
        layout, returns, _, fillers, average = super()._past_with(lacking)
        return layout, returns, self._models.windows.adapted, fillers, average

    def _parameters(self, instruments: Ints) -> Parameters:
        return self._modelled

    @cached_property
    def _modelled(self) -> Parameters:
        table, count = self._table, len(self.prices)
        volatilities = deviations(self._levels[1], self.bars) * self.bar_scales
        if self.bars == 1:
            volatilities *= self._ahead[1]
        return Parameters(table, volatilities, np.zeros(count), np.ones(count))

    @cached_property
    def _estimated(self) -> Parameters:
        return self._modelled

    @cached_property
    def _table(self) -> Records:
        return self._models.table if self._estimates.ready.all() else self._estimated_table()

    @cached_property
    def _sources(self) -> Ints:
        """Whose filter each instrument goes by."""
        in_series = self._estimates.in_series
        return np.where(in_series, self._models.series.of, np.arange(len(in_series)))

    @cached_property
    def _ahead(self) -> tuple[Floats, Floats]:
        levels, minutes = self._filters.ahead(self._sources, self._models.outlook)
        if (members := self._estimates.in_series).any():
            levels[members] *= self._estimates.fitted[0]["volatility"][members, None]
        return levels, minutes

    @cached_property
    def _levels(self) -> tuple[Floats, Floats]:
        """[instrument, level]: at the last close, and now."""
        estimates, models, closed = self._estimates, self._models, self._ahead[0]
        counts = self._filters.table["count"][self._sources]
        now = closed
        if self.running is not None:
            outlook = models.outlook
            sessions = models.missed_steps(outlook, slice(None))
            sessions = np.zeros(len(closed)) if sessions is None else sessions
            moves = np.nan_to_num(self.running / (outlook.seasons * self._ahead[1]))
            now = raised(closed, counts, moves, sessions, self._filters.leverage)
        if (young := estimates.bar_sources < 0).any():
            for levels, running in ((closed, None), (now, self.running)):
                variances = models.garch_variances(1, running, self._table)
                levels[young] = np.sqrt(variances[young, None]) / DEVIATION
        # As for the GARCH, a wrong price must not seem able to lose many times a position's value.
        most = np.where(self._table["additive"], np.inf, 1 / DEVIATION)[:, None]
        return (
            (closed, now)
            if now.max(initial=0) < 1 / DEVIATION
            else (closed.clip(max=most), now.clip(max=most))
        )

    @cached_property
    def _adapted(self) -> Adapted:
        estimates, (closed, now) = self._estimates, self._levels
        running, made_up = np.zeros((2, len(now)))
        if self.running is not None:
            before = deviations(closed) * self._models.outlook.seasons * self._ahead[1]
            residuals = np.nan_to_num(self.running) / np.where(before > 0, before, np.inf)
            running = residuals * self._modelled.volatilities
        if not estimates.ready.all():
            made_up = np.where(estimates.ready, 0.0, 1 - estimates.fitted[0]["loading"] ** 2)
        return Adapted(now, self._filters.leverage, running, made_up)

    def _add_up(self, into: Scenarios, portfolio: Portfolio, books: Ints, rows: Ints) -> None:
        super()._add_up(into, portfolio, books, rows)
        values = portfolio.slopes(self.prices, self._time)
        extras = self.extras(values, 0 * values, portfolio.instruments)
        into.running_loss[rows] = -portfolio.total(extras[1])[books[rows]]
        into.inert_variance[rows] = portfolio.total(extras[3])[books[rows]]

    def _revalue(self, into: Scenarios, row: int) -> None:
        """It leaves out what only the other methods read."""
        factors = into.factors(row)
        assert factors.adapted is not None
        count = into.counts[row] = len(factors.ends)
        legs, priced = factors.leg_losses("filtered"), factors.legs["kind"] != 0
        into.filtered[row, :count] = losses = legs.sum(axis=0)
        into.historical[row, :count] = factors.losses("historical") if self.bars > 1 else 0.0
        into.garch_volatility[row] = into.ewma_volatility[row] = np.sqrt(np.mean(losses**2))
        curved = losses - legs[~priced].sum(axis=0) if priced.any() else np.zeros(1)
        into.inert_variance[row] = np.mean(curved**2) + factors.made_up_variances.sum()
        if self.running is not None:
            into.running_loss[row] = factors.losses(factors.adapted.running[:, None], at_once=True)[
                0
            ]


def market_for(market: Market, adaptive: bool) -> Market:
    """The one that a method of this kind reads."""
    if not adaptive:
        return market
    if market.adaptive is None:
        market.adaptive = AdaptiveMarket(market)
    return market.adaptive


def by_filter(methods: Iterable[str], only: Collection[str] | None = None) -> dict[bool, list[str]]:
    """The methods, by whether they are adaptive."""
    groups: dict[bool, list[str]] = {}
    for name in methods:
        if only is None or name in only:
            groups.setdefault(METHODS[name].adaptive, []).append(name)
    return groups
