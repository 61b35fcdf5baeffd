"""What every check of one large linear book starts from, worked out once for each view."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskcore.arrays import Floats
from riskcore.books.portfolio import Portfolio
from riskcore.live.view import LiveView
from riskcore.valuation.sums import Sums

_FEWEST_LEGS = 32  # a smaller book is valued whole just as fast

Reading = tuple[int, bool]  # a horizon, and whether by the adaptive filter


@dataclass(frozen=True, slots=True)
class Standing:
    """The book over one horizon, as it stands."""

    sums: Sums
    deviation: float
    extras: Floats  # the totals of `Market.extras`
    traded: Floats  # [instrument]: the signed size of its trades since its period opened
    size: float  # of its positions then


class LinearBook:
    """It keeps no reference to its view, so that a view is freed as soon as it is dropped."""

    def __init__(self, view: LiveView, name: str, portfolio: Portfolio) -> None:
        self.name, self.holding = name, view.holdings[name]
        self.portfolio = portfolio
        self.assumed = float(portfolio.assumed.sum())  # the size of what has no price
        self.values = portfolio.slopes(view.prices, view.time)
        self.notionals = portfolio.notionals(view.prices)
        self.material = portfolio.material(view.prices, self.notionals)
        self._exposures = portfolio.exposures(view.prices, view.time)
        self._standing: dict[Reading, Standing | None] = {}

    @cached_property
    def gross(self) -> float:
        return float(self.portfolio.total(np.abs(self._exposures))[0])

    @cached_property
    def net(self) -> float:
        return float(self.portfolio.total(self._exposures)[0])

    def standing(self, view: LiveView, reading: Reading) -> Standing | None:
        """None if it has no figure over that horizon, or none that trades' rows can be added to."""
        if reading not in self._standing:
            self._standing[reading] = self._work_out(view, reading)
        return self._standing[reading]

    def _work_out(self, view: LiveView, reading: Reading) -> Standing | None:
        market, portfolio, kept = view.market(*reading), self.portfolio, view.kept_sums
        opened = view.periods[reading[0]].held(view.holdings.numbers[self.name])
        if kept is None or market.unusable[portfolio.instruments].any() or not opened.linear[0]:
            return None
        if not market.has_bars(portfolio.instruments, self.material):
            return None
        key, count = (self.name, reading), len(view.prices)
        sums = kept.of(key, market, portfolio, self.values, self.material, view.loose)
        extras = market.extras(self.values, self.notionals, portfolio.instruments).sum(axis=1)
        if self.assumed and (unseen := market.unseen_risk(portfolio)) is not None:
            extras[2] = unseen.sum()
        then = opened.notionals(view.prices)
        traded = np.zeros(count)
        traded += np.bincount(
            portfolio.instruments, np.copysign(self.notionals, portfolio.quantities), count
        )
        traded -= np.bincount(opened.instruments, np.copysign(then, opened.quantities), count)
        return Standing(sums, sums.deviation, extras, traded, float(then.sum()))


def linear_book(view: LiveView, name: str) -> LinearBook | None:
    """None unless it has many legs, each of them linear, and all but a little have a price."""

    def work_out() -> LinearBook | None:
        if view.kept_sums is None or len(view.holdings[name].legs) < _FEWEST_LEGS:
            return None
        portfolio = view.holdings.alone(name)
        if not portfolio.linear[0]:
            return None
        if (missing := np.isnan(view.prices)).any():
            most = 1 - view.settings.feed.min_coverage
            portfolio = portfolio.setting_aside(missing, view.prices, most)
        return None if missing[portfolio.instruments].any() else LinearBook(view, name, portfolio)

    return view.once((LinearBook, name), work_out)
