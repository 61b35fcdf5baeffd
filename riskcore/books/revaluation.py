"""One book and the instruments that move it: all that is needed to revalue it in any scenario."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.legs import (
    contract_keys,
    conversions,
    factors_of,
    is_linear,
    leg_prices,
    with_factors,
)
from riskcore.kernel import kernel
from riskcore.records import Records

ShockSet = Literal["filtered", "historical", "unit"]

_WORTH_KEEPING = 16  # priced legs


@dataclass(frozen=True, slots=True)
class KeptLosses:
    """One book's losses for each unit. Another with the same legs and shocks has the same."""

    shocks: dict[int, Floats]  # by instrument
    rows: dict[bytes, int]
    losses: Floats


@dataclass(frozen=True, slots=True)
class Adapted:
    """More of each factor, where the adaptive filter gives the residuals and volatilities."""

    levels: Floats  # [factor, level]
    leverage: float
    running: Floats  # the open bar's residual so far, at today's volatility
    made_up: Floats  # the share of its residuals' variance that is drawn, and was never seen


@dataclass(frozen=True)
class Factors:
    """A factor is an instrument whose price the book needs. A shock is a simple return of one,
    or a price difference if it is `additive`.

    The history is aligned in time, oldest first. A factor with a proxy has the proxy's.
    """

    instruments: Ints  # [factor]
    prices: Floats  # [factor]
    ends: Ints  # [bar]
    returns: Floats  # [factor, bar]
    residuals: Floats  # [factor, bar]
    residual_scales: Floats  # [factor]: their root mean square
    models: (
        Records  # [factor]: the GARCH parameters, `floor`, and the next bar's `garch` and `mean`
    )
    means: Floats  # [factor]: the expected return over the horizon
    volatilities: Floats  # [factor]: by GARCH, over the horizon
    bar_scales: Floats  # [factor]: the time of day and any gap, which `volatilities` includes
    past_scales: Floats  # [factor]: what takes a past return to this horizon
    bars: int  # in the horizon
    decay: float  # the book's EWMA λ
    legs: Records  # their factors index these, and their implied terms are filled in
    units: Floats  # [leg]
    time: int
    horizon_end: int
    # Shared by the books of one market, since a check weighs several that differ by a leg.
    kept: dict[ShockSet, KeptLosses] | None = None
    adapted: Adapted | None = None

    @property
    def filtered_shocks(self) -> Floats:
        """Past residuals at today's volatility."""
        return self.means[:, None] + self.residuals * self.volatilities[:, None]

    @property
    def unit_shocks(self) -> Floats:
        """With no mean and exactly that volatility: mean products give the GARCH covariance."""
        return self.residuals * (self.volatilities / self.residual_scales)[:, None]

    @property
    def historical_shocks(self) -> Floats:
        shocks: Floats = self.returns * self.past_scales[:, None]
        return shocks

    @property
    def additive(self) -> Flags:
        return self.models["additive"]

    @cached_property
    def slopes(self) -> Floats:
        """[leg]: the gain for a shock of one to its first factor, if that is its price."""
        prices, points = self._now
        return self.units * np.where(self.legs["additive"], points, prices * points)[:, 0]

    @cached_property
    def made_up_variances(self) -> Floats:
        """[leg]: of its filtered losses. A priced leg has none, since all its losses are inert."""
        assert self.adapted is not None
        first = self.legs["instrument"]
        variances = (self.slopes * self.volatilities[first]) ** 2 * self.adapted.made_up[first]
        return np.where(self.legs["kind"] != 0, 0.0, variances)

    def levels(self, shocks: Floats) -> Floats:
        return self.prices[:, None] + np.where(self.additive, 1.0, self.prices)[:, None] * shocks

    def leg_losses(self, shocks: Floats | ShockSet, at_once: bool = False) -> Floats:
        """[leg, scenario]: the losses under shocks [factor, scenario], fully revalued.

        Time passes over the horizon, unless the shocks come `at_once`.
        """
        if self._linear.all():
            losses: Floats = self._shocks(shocks)[self.legs["instrument"]]
            losses *= -self.slopes[:, None]
            return losses
        kept, rows, others = self._unit_losses(shocks, at_once)
        losses = kept.take(rows, axis=0)
        losses[rows < 0] = others
        losses *= self.units[:, None]
        return losses

    def losses(self, shocks: Floats | ShockSet, at_once: bool = False) -> Floats:
        """[scenario]: the book's loss."""
        if self._linear.all():
            losses: Floats = self.leg_losses(shocks).sum(axis=0)
        else:
            losses = _add_up(self.units, *self._unit_losses(shocks, at_once))
        return losses

    def _shocks(self, shocks: Floats | ShockSet) -> Floats:
        named: Floats = getattr(self, f"{shocks}_shocks") if isinstance(shocks, str) else shocks
        return named

    @cached_property
    def _linear(self) -> Flags:
        return is_linear(self.legs)

    @cached_property
    def _now(self) -> tuple[Floats, Floats]:
        levels = self.prices[:, None]
        return leg_prices(self.legs, levels, self.time, quick=True), conversions(self.legs, levels)

    def _unit_losses(self, which: Floats | ShockSet, at_once: bool) -> tuple[Floats, Ints, Floats]:
        """Kept losses, each leg's row among them or -1, and the losses of those that have none."""
        shocks, every = self._shocks(which), np.arange(len(self.legs))
        many = np.count_nonzero(self.legs["kind"]) >= _WORTH_KEEPING
        if at_once or self.kept is None or not isinstance(which, str) or not many:
            losses = self._revalued(every, shocks, at_once)
            return losses, every, losses[:0]
        by_instrument = dict(zip(self.instruments.tolist(), shocks, strict=True))
        if kept := self.kept.get(which):
            same = [np.array_equal(kept.shocks.get(n, ()), own) for n, own in by_instrument.items()]
            usable = np.array([*same, True])[factors_of(self.legs)].all(axis=1)
            rows = np.where(usable, [kept.rows.get(key, -1) for key in self._keys], -1)
            if 2 * len(missing := np.flatnonzero(rows < 0)) < len(every):
                return kept.losses, rows, self._revalued(missing, shocks, at_once)
        losses = self._revalued(every, shocks, at_once)
        if not kept or 2 * len(every) > len(kept.losses):
            places = dict(zip(self._keys, every.tolist(), strict=True))
            self.kept[which] = KeptLosses(by_instrument, places, losses)
        return losses, every, losses[:0]

    @cached_property
    def _keys(self) -> list[bytes]:
        legs = with_factors(self.legs, self.instruments[factors_of(self.legs)])
        keys: list[bytes] = contract_keys(legs).tolist()
        return keys

    def _revalued(self, rows: Ints, shocks: Floats, at_once: bool) -> Floats:
        legs, (prices, points) = self.legs[rows], (each[rows] for each in self._now)
        levels, time = self.levels(shocks), self.time if at_once else self.horizon_end
        losses, shocked_points = (
            leg_prices(legs, levels, time, quick=True),
            conversions(legs, levels),
        )
        losses *= shocked_points
        if shocked_points.shape[1] > 1 or legs["margined"].any():
            points = np.where(legs["margined"][:, None], shocked_points, points)
        return np.ascontiguousarray(np.subtract(prices * points, losses, out=losses))


@kernel
def _add_up(units: Floats, kept: Floats, rows: Ints, others: Floats) -> Floats:
    """In the order of the legs, so that what happens to be kept changes no sum."""
    total, other = np.zeros(kept.shape[1]), 0
    for leg, row in enumerate(rows):
        losses = kept[row] if row >= 0 else others[other]
        other += row < 0
        for scenario in range(len(total)):
            total[scenario] += units[leg] * losses[scenario]
    return total
