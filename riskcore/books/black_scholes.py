"""European options under Black-Scholes. Every argument may be an array."""

from dataclasses import dataclass

import numpy as np

from riskcore.arrays import Floats


@dataclass(frozen=True, slots=True)
class EuropeanOption:
    """V = φ(S e^(−qT) N(φd₁) − K e^(−rT) N(φd₂)), where `right` φ is 1 for a call, −1 for a put.

    With no time left, it is worth what it pays.
    """

    right: Floats
    strike: Floats
    years: Floats
    volatility: Floats
    rate: Floats
    dividend_yield: Floats

    def value(self, spot: Floats) -> Floats:
        d1, spread, carry = self._terms(spot)
        bond = self.strike * np.exp(-self.rate * np.maximum(self.years, 0))
        held = spot * carry * _normal_cdf(self.right * d1)
        value: Floats = self.right * (held - bond * _normal_cdf(self.right * (d1 - spread)))
        return value

    def delta(self, spot: Floats) -> Floats:
        d1, _, carry = self._terms(spot)
        delta: Floats = self.right * carry * _normal_cdf(self.right * d1)
        return delta

    def gamma(self, spot: Floats) -> Floats:
        d1, spread, carry = self._terms(spot)
        density = np.exp(-0.5 * d1**2) / np.sqrt(2 * np.pi)
        return np.where(self.years > 0, carry * density / (spot * spread), 0.0)

    def _terms(self, spot: Floats) -> tuple[Floats, Floats, Floats]:
        years = np.maximum(self.years, 0)
        spread = np.maximum(self.volatility * np.sqrt(years), 1e-100)
        drift = (self.rate - self.dividend_yield) * years
        moneyness = np.log(np.maximum(spot / self.strike, 1e-100))  # a scenario may pass zero
        return (
            (moneyness + drift) / spread + spread / 2,
            spread,
            np.exp(-self.dividend_yield * years),
        )


def _normal_cdf(values: Floats) -> Floats:
    from scipy.special import ndtr  # slow to import, and only books with options need it

    return np.asarray(ndtr(values), np.float64)
