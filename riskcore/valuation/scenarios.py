"""Books' loss scenarios, from their instruments' windows aligned in time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.legs import factors_of, with_factors, with_implied
from riskcore.books.portfolio import Portfolio
from riskcore.books.revaluation import Factors, KeptLosses, ShockSet
from riskcore.factors.alignment import NO_ALIGNMENT, UNKNOWN, Alignment
from riskcore.factors.estimates import Estimates
from riskcore.factors.refits import GiveWay
from riskcore.methods.base.method import Scenarios
from riskcore.model import VOLATILITY_FLOOR
from riskcore.records import Records
from riskcore.valuation.scenario_kernel import (
    Bars,
    Past,
    add_cases,
    add_rows,
    aligned_rows,
    book_bars,
    fill_scenarios,
    prepare,
)
from riskcore.volatility.ewma import ewma_step
from riskcore.volatility.horizons import autocorrelation_factor

_ALIGNED_AT_ONCE = 256  # instruments, between two chances to give way


@dataclass(frozen=True, slots=True)
class Live:
    """What is known of each instrument since its last close."""

    openings: Floats  # the price to measure its move from, if it has no close
    unseen: Floats | None  # for how many bars an old price has gone unseen, if any has


@dataclass(frozen=True, slots=True)
class Parameters:
    """Of every instrument, over the horizon."""

    table: Records
    volatilities: Floats
    means: Floats
    residual_scales: Floats


class Market:
    """Prices and volatilities over one horizon, at one time.

    When `live`, the move since the last close can raise the volatilities, and never lowers them.
    Only the forecast that a bar is `judged` against spans the gap since the last trade.
    """

    def __init__(
        self,
        estimates: Estimates,
        bars: int,
        prices: Floats,
        time: int,
        live: Live | None = None,
        judged: bool = False,
    ) -> None:
        self.prices = prices
        self._estimates = estimates
        self._models = models = estimates.models
        self.bars = bars
        self._time = time
        self._judged = judged
        self.unusable: Flags = ~estimates.usable | np.isnan(prices)
        self.running = models.running_returns(prices, live.openings) if live else None
        self._unseen = live.unseen if live else None
        self.bar_scales, self._past_scales = models.scales(bars, judged)
        self._kept: dict[int, dict[ShockSet, KeptLosses]] = {}  # by the end of the horizon
        self.adaptive: Market | None = None  # its twin, once `market_for` has made one

    @property
    def _alignment(self) -> Alignment:
        return self._estimates.alignment

    def riskless(self, portfolio: Portfolio) -> Flags:
        """The books that hold nothing, or only cash in their own currency."""
        if not (riskless := self._estimates.riskless).any():
            empty: Flags = portfolio.sizes == 0
            return empty
        return ~portfolio.any(~riskless)

    def prepare(self, portfolio: Portfolio, give_way: GiveWay) -> None:
        """Align its instruments' windows a few at a time, since one book may hold them all."""
        alignment, models = self._alignment, self._models
        if alignment is NO_ALIGNMENT or len(held := portfolio.instruments) <= _ALIGNED_AT_ONCE:
            return
        new = held[alignment[3][held] == UNKNOWN]
        for start in range(0, len(new), _ALIGNED_AT_ONCE):
            some = new[start : start + _ALIGNED_AT_ONCE]
            prepare(some, self.past(some), models.windows.size, models.bar, alignment)
            give_way()

    def past(self, instruments: Ints) -> Past:
        """For a book of several linear legs."""
        return self._past_with(bool(self._estimates.short[instruments].any()))

    def scenarios(self, portfolio: Portfolio, books: Ints) -> Scenarios:
        """For books that hold something with a risk, and nothing unusable."""
        windows, count, linear = self._models.windows, len(books), portfolio.linear[books]
        unseen = self.unseen_risk(portfolio)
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
            bars=self.bars,
            garch_mean=np.zeros(count),
            linear=linear,
            factors=factors,
            unseen=None if unseen is None else portfolio.total(unseen)[books],
            running=np.zeros(count),
            inert=np.zeros(count),
        )
        self._add_up(scenarios, portfolio, books, np.flatnonzero(linear))
        for row in np.flatnonzero(~linear).tolist():
            self._revalue(scenarios, row)
        return self._autocorrelated(scenarios)

    def scenarios_in_slices(self, book: Portfolio, size: int, give_way: GiveWay) -> Scenarios:
        """The same for one large book, giving way after each `size` legs if it is linear."""
        if not book.linear[0] or self._models.settings.ewma_lambda == "fit":
            return self.scenarios(book, np.zeros(1, np.int64))
        held, values = book.instruments, book.slopes(self.prices, self._time)
        bars, shares = self.bars_of(held, book.material(self.prices)), self.shares(values, held)
        totals = np.zeros((3, len(bars[0])))
        for start in range(0, len(held), size):
            give_way()
            self.add_rows(totals, bars, held[start : start + size], shares[start : start + size])
        extras = self.extras(values, np.zeros(len(held)), held)
        if (unseen := self.unseen_risk(book)) is not None:
            extras[2] = unseen
        sums, none = np.array([book.total(each) for each in extras]), totals[:0]
        factors = partial(self.factors, book)
        return self.cases(totals, np.zeros((1, 0)), shares[:0], (none, none), sums, factors)

    @property
    def stamp(self) -> object:
        return self._models.stamp

    def has_bars(self, instruments: Ints, material: Flags) -> bool:
        """Whether a material leg has bars of its own to give its book."""
        return bool((material & (self._estimates.bar_sources[instruments] >= 0)).any())

    def bars_of(self, instruments: Ints, material: Flags) -> Bars:
        """This and the next five are the steps of `scenarios` for one linear book, taken apart."""
        size, alignment = self._models.windows.size, self._alignment
        ends, lead = book_bars(instruments, material, self.past(instruments), size, alignment)
        return ends.copy(), lead

    def shares(self, values: Floats, instruments: Ints) -> Floats:
        """[leg, total]: the weights of the legs' rows, from their slopes."""
        parameters, shares = self._parameters(instruments), np.empty((len(values), 3))
        shares[:, 0] = -values * self._past_scales[instruments]
        shares[:, 1] = risks = -values * parameters.volatilities[instruments]
        shares[:, 2] = risks / parameters.residual_scales[instruments]
        return shares

    def extras(self, values: Floats, notionals: Floats, instruments: Ints) -> Floats:
        """[4, leg]: its expected gain, its gain since the last close, its unseen risk, and its
        made-up variance. The third goes with its size, and the last with the square of that."""
        extras = np.zeros((4, len(values)))
        if self._models.settings.mean != "zero":
            extras[0] = values * self._parameters(instruments).means[instruments]
        if self.running is not None:
            extras[1] = values * self.running[instruments]
        if self._unseen_moves is not None:
            extras[2] = notionals * self._unseen_moves[instruments]
        return extras

    def rows(self, bars: Bars, instruments: Ints) -> tuple[Floats, Floats, bool]:
        past, alignment = self.past(instruments), self._alignment
        return aligned_rows(bars, instruments, past, self._models.bar, alignment)

    def add_rows(self, totals: Floats, bars: Bars, instruments: Ints, shares: Floats) -> bool:
        past, alignment = self.past(instruments), self._alignment
        into = totals[0], totals[1], totals[2]
        return add_rows(into, bars, instruments, shares, past, self._models.bar, alignment)

    def cases(
        self,
        base: Floats,
        changes: Floats,
        shares: Floats,
        rows: tuple[Floats, Floats],
        extras: Floats,
        factors: Callable[[int], Factors],
    ) -> Scenarios:
        """Of a book with the totals `base`, after each of the `changes` [case, leg] to some legs.

        `shares` are for one unit of each. `extras` [4, case] are the cases' own totals of those.
        """
        count, decay = len(changes), self._models.settings.starting_decay
        totals, (garch, ewma) = add_cases(base, changes, shares, rows, decay, VOLATILITY_FLOOR)
        if self._models.settings.mean != "zero":
            totals[1] -= extras[0, :, None]
        scenarios = Scenarios(
            filtered=totals[1],
            historical=totals[0],
            counts=np.full(count, base.shape[1]),
            garch_volatility=garch,
            ewma_volatility=ewma,
            bars=self.bars,
            garch_mean=0.0 - extras[0],
            linear=np.ones(count, np.bool_),
            factors=factors,
            unseen=extras[2] if extras[2].any() else None,
            running=-extras[1],
            inert=np.maximum(extras[3], 0.0),
        )
        if self.running is not None:
            self._raise_ewma(scenarios, np.arange(count), extras[1], np.array([decay]))
        return self._autocorrelated(scenarios)

    @cached_property
    def risk_of_past_shares(self) -> Floats:
        """[instrument]: about the deviation that a unit weight on its past returns stands for."""
        parameters = self._modelled if self._estimates.ready.all() else self._estimated
        return parameters.volatilities / self._past_scales

    def _autocorrelated(self, scenarios: Scenarios) -> Scenarios:
        if self.bars > 1 and self._models.settings.ewma_autocorrelation:
            for row, (losses, used) in enumerate(
                zip(scenarios.historical, scenarios.counts, strict=True)
            ):
                scenarios.ewma_volatility[row] *= autocorrelation_factor(losses[:used], self.bars)
        return scenarios

    def factors(self, portfolio: Portfolio, book: int, as_traded: bool = False) -> Factors:
        """For a book that holds something with a risk, and nothing unusable.

        With `as_traded`, a market that was shut in one of the book's bars did not move in it.
        """
        models, alone = self._models, Portfolio([portfolio[book]])
        instruments = np.array(list(dict.fromkeys(alone.moved_by(0).tolist())), np.int64)
        index = np.zeros(len(self.prices), np.int64)
        index[instruments] = np.arange(len(instruments))
        legs = with_implied(portfolio[book], self.prices)
        legs, material = (
            with_factors(legs, index[factors_of(legs)]),
            np.zeros(len(instruments), bool),
        )
        large = factors_of(legs)[alone.material(self.prices)]
        material[large[large >= 0]] = True
        size, bar = models.windows.size, 0 if as_traded else models.bar
        past, alignment = (
            self._past(alone),
            NO_ALIGNMENT if as_traded else self._alignment,
        )
        bars = book_bars(instruments, material, past, size, alignment)
        returns, residuals, _ = aligned_rows(bars, instruments, past, bar, alignment)
        parameters, horizon_end = self._parameters(instruments), self._horizon_end(alone)
        table = parameters.table.take(instruments)
        table["garch"] = models.garch_variances(1, self.running, parameters.table)[instruments]
        return Factors(
            instruments=instruments,
            prices=self.prices[instruments],
            ends=bars[0].copy(),
            returns=returns,
            residuals=residuals,
            residual_scales=parameters.residual_scales[instruments],
            models=table,
            means=parameters.means[instruments],
            volatilities=parameters.volatilities[instruments],
            bar_scales=self.bar_scales[instruments],
            past_scales=self._past_scales[instruments],
            bars=self.bars,
            decay=float(self._decays(alone)[0]),
            legs=legs,
            units=alone.units_at(self.prices, self._time),
            time=self._time,
            horizon_end=horizon_end,
            kept=self._kept.setdefault(horizon_end, {}),
        )

    def unseen_risk(self, portfolio: Portfolio) -> Floats | None:
        """[leg]: the deviation of what it may have lost behind an old or a missing price."""
        if self._unseen is None and not portfolio.assumed.any():
            return None
        risks = portfolio.assumed * self._estimates.unknown_volatility * math.sqrt(self.bars)
        if (moves := self._unseen_moves) is not None:
            legs = portfolio.legs
            # The exchange rate of a margined leg moves only its gain.
            rates = (moves[legs["rates"]] * (legs["powers"] != 0)).sum(axis=1) * ~legs["margined"]
            risks += portfolio.notionals(self.prices) * (moves[portfolio.instruments] + rates)
            further = legs["others"][legs["others"] >= 0]
            if moves[further].any():  # which bear on a leg's price far less than its size says
                moved = self.prices.copy()
                moved[further] *= 1 + moves[further]
                gains = portfolio.gains(portfolio.basis(self.prices, self._time), moved, self._time)
                risks += np.abs(gains) * (legs["others"] >= 0).any(axis=1)
        return risks

    @cached_property
    def _unseen_moves(self) -> Floats | None:
        if self._unseen is None:
            return None
        table = self._parameters(np.flatnonzero(self._unseen)).table
        moves: Floats = np.nan_to_num(np.sqrt(table["garch"] * self._unseen))
        moves /= np.where(table["additive"], np.fmax(np.abs(self.prices), 1.0), 1.0)
        return moves

    def _horizon_end(self, portfolio: Portfolio) -> int:
        """Options age while their market is shut, too."""
        models, ageing = self._models, portfolio.instruments[portfolio.priced]
        if not (len(ageing) and models.settings.volatility_risk):
            return self._time + self.bars * models.bar
        end = models.after_bars(self._time, self.bars, ageing)
        return max(end, models.closing_time(models.current_bar)) if self._judged else end

    def _past(self, portfolio: Portfolio) -> Past:
        estimates = self._estimates
        # A lone instrument with a model gives its book its own bars, however few they are.
        alone = portfolio.sizes.max() <= 1 and portfolio.linear.all()
        lacking = portfolio.legs_on(~estimates.ready if alone else estimates.short).any()
        return self._past_with(bool(lacking))

    def _past_with(self, lacking: bool) -> Past:
        estimates, windows = self._estimates, self._models.windows
        fillers = estimates.fitted if lacking else estimates.plain
        return windows.layout, windows.returns, windows.residuals, *fillers

    def _parameters(self, instruments: Ints) -> Parameters:
        return self._modelled if self._estimates.ready[instruments].all() else self._estimated

    @cached_property
    def _modelled(self) -> Parameters:
        return self._parameters_from(self._models.table)

    @cached_property
    def _estimated(self) -> Parameters:
        return self._parameters_from(self._estimated_table())

    def _estimated_table(self) -> Records:
        table = self._estimates.table
        # With no close and no proxy, the size of a price difference can only follow the price.
        if (new := table["additive"] & np.isnan(table["close"]) & ~self._estimates.proxied).any():
            table = table.copy()
            table["garch"][new] *= np.fmax(np.abs(self.prices[new]), 1.0) ** 2
        return table

    def _parameters_from(self, table: Records) -> Parameters:
        models = self._models
        lengths = np.maximum(models.windows.lengths[: len(table)], 1)
        sources = self._estimates.bar_sources
        squares = np.where(sources >= 0, (table["squares"] / lengths)[sources], 1.0)
        return Parameters(
            table,
            np.sqrt(models.garch_variances(self.bars, self.running, table)) * self.bar_scales,
            models.expected_returns(self.bars, table) * self.bar_scales,
            np.sqrt(squares),
        )

    def _decays(self, portfolio: Portfolio) -> Floats:
        """Each book's λ. Fitted ones are averaged over its instruments, by exposure."""
        settings = self._models.settings
        if settings.ewma_lambda != "fit":
            return np.full(len(portfolio), settings.starting_decay)
        weights = np.abs(portfolio.exposures(self.prices, self._time)) + 1e-100
        own = self._models.table["decay"][portfolio.instruments]
        return portfolio.total(weights * own) / np.maximum(portfolio.total(weights), 1e-100)

    def _add_up(self, into: Scenarios, portfolio: Portfolio, books: Ints, rows: Ints) -> None:
        decays = self._decays(portfolio)
        values, held = portfolio.slopes(self.prices, self._time), portfolio.instruments
        parameters = self._parameters(held)
        fill_scenarios(
            rows,
            books,
            portfolio.offsets,
            held,
            portfolio.material(self.prices),
            values,
            parameters.volatilities[held],
            parameters.residual_scales,
            self._past(portfolio),
            self._models.bar,
            self._alignment,
            self._past_scales[held],
            decays,
            VOLATILITY_FLOOR,
            (into.filtered, into.historical, into.counts),
            (into.garch_volatility, into.ewma_volatility),
        )
        if self._models.settings.mean != "zero":
            means = parameters.means[held]
            into.expected_loss[rows] = -portfolio.total(values * means)[books[rows]]
            into.filtered[rows] += into.expected_loss[rows, None]
        if self.running is not None:
            moves = portfolio.total(values * self.running[held])[books[rows]]
            self._raise_ewma(into, rows, moves, decays[books[rows]])

    def _revalue(self, into: Scenarios, row: int) -> None:
        """The normal methods get the root mean square of the revalued losses, not of a delta's."""
        factors = into.factors(row)
        count = into.counts[row] = len(factors.ends)
        into.filtered[row, :count] = factors.losses("filtered")
        into.historical[row, :count] = past = factors.losses("historical")
        into.garch_volatility[row] = np.sqrt(np.mean(factors.losses("unit") ** 2))
        into.expected_loss[row] = factors.losses(factors.means[:, None], at_once=True)[0]
        weights = factors.decay ** np.arange(count)[::-1]
        into.ewma_volatility[row] = max(
            np.sqrt(np.average(past**2, weights=weights)), VOLATILITY_FLOOR * np.abs(past).mean()
        )
        if self.running is not None:
            move = factors.losses(self.running[factors.instruments, None], at_once=True)
            self._raise_ewma(into, np.array([row]), move, np.array([factors.decay]))

    def _raise_ewma(self, into: Scenarios, rows: Ints, moves: Floats, decay: Floats) -> None:
        frozen = into.ewma_volatility[rows]
        if_closed = np.sqrt(ewma_step(frozen**2, moves * math.sqrt(self.bars), decay))
        into.ewma_volatility[rows] = np.fmax(frozen, if_closed)
