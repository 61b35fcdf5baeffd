"""One book and the instruments that move it: all that is needed to revalue it in any scenario."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.books.legs import unit_values
from riskcore.records import Records


@dataclass(frozen=True)
class Factors:
    """A factor is an instrument whose price the book needs. A shock is a simple return of one.

    The history is aligned in time, oldest first. A factor with a proxy has the proxy's.
    """

    instruments: Ints  # [factor]
    prices: Floats  # [factor]
    ends: Ints  # [bar]
    returns: Floats  # [factor, bar]
    residuals: Floats  # [factor, bar]
    residual_scales: Floats  # [factor]: their root mean square
    models: Records  # [factor]: omega, alpha, beta, floor, and `garch`, the next bar's variance
    volatilities: Floats  # [factor]: by GARCH, over the horizon
    bars: int  # in the horizon
    legs: Records  # `instrument` and `fx` index the factors
    units: Floats  # [leg]
    time: int
    horizon_end: int

    @property
    def filtered_shocks(self) -> Floats:
        """Past residuals at today's volatility."""
        return self.residuals * self.volatilities[:, None]

    @property
    def unit_shocks(self) -> Floats:
        """The same with exactly that volatility: their mean products are the GARCH covariance."""
        return self.residuals * (self.volatilities / self.residual_scales)[:, None]

    @property
    def historical_shocks(self) -> Floats:
        shocks: Floats = self.returns * self.bars**0.5
        return shocks

    @cached_property
    def unit_values(self) -> Floats:
        """[leg]: what one unit is worth now."""
        return self._unit_values(self.prices, self.time)

    def unit_losses(self, shocks: Floats, at_once: bool = False) -> Floats:
        """[scenario, leg]: one unit's loss under shocks [factor, scenario], fully revalued.

        Options age over the horizon, unless the shocks come `at_once`.
        """
        time = self.time if at_once else self.horizon_end
        return self.unit_values - self._unit_values(self.prices * (1 + shocks.T), time)

    def losses(self, shocks: Floats, at_once: bool = False) -> Floats:
        """[scenario]: the book's loss."""
        # Not a matrix product, whose rounding would depend on the machine's threads.
        losses: Floats = np.einsum("sl,l->s", self.unit_losses(shocks, at_once), self.units)
        return losses

    def _unit_values(self, prices: Floats, time: int) -> Floats:
        spots, fx = prices[..., self.legs["instrument"]], prices[..., self.legs["fx"]]
        return unit_values(self.legs, spots, np.maximum(fx, 1e-100), time)
