"""One book and the instruments that move it: all that is needed to revalue it in any scenario."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.legs import conversions, unit_values
from riskcore.records import Records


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
    legs: Records  # `instrument` and `fx` index the factors
    units: Floats  # [leg]
    time: int
    horizon_end: int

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

    @cached_property
    def unit_values(self) -> Floats:
        """[leg]: what one unit is worth now."""
        return _unit_values(self.legs, self.prices, self.time)

    @property
    def additive(self) -> Flags:
        return self.models["additive"]

    @cached_property
    def slopes(self) -> Floats:
        """[leg]: the gain for a shock of one to its own factor, if it is no option."""
        points = conversions(self.legs, self.prices[self.legs["fx"]])
        return self.units * np.where(self.legs["additive"], points, self.unit_values)

    def leg_losses(self, shocks: Floats, at_once: bool = False) -> Floats:
        """[leg, scenario]: the losses under shocks [factor, scenario], fully revalued.

        Options age over the horizon, unless the shocks come `at_once`.
        """
        legs = self.legs
        losses: Floats = shocks[legs["instrument"]]
        losses *= -self.slopes[:, None]
        if (curved := (legs["right"] != 0) | (legs["fx_power"] != 0)).any():
            time = self.time if at_once else self.horizon_end
            shocked = _unit_values(
                legs[curved],
                self.prices + np.where(self.additive, 1.0, self.prices) * shocks.T,
                time,
            )
            losses[curved] = ((self.unit_values[curved] - shocked) * self.units[curved]).T
        return losses

    def losses(self, shocks: Floats, at_once: bool = False) -> Floats:
        """[scenario]: the book's loss."""
        losses: Floats = self.leg_losses(shocks, at_once).sum(axis=0)
        return losses


def _unit_values(legs: Records, prices: Floats, time: int) -> Floats:
    spots, fx = prices[..., legs["instrument"]], prices[..., legs["fx"]]
    return unit_values(legs, spots, np.maximum(fx, 1e-100), time)
