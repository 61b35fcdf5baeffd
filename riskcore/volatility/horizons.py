"""From one bar's variance to that of K bars."""

from typing import TypeVar

import numpy as np

from riskcore.arrays import Floats

_Values = TypeVar("_Values", float, Floats)


def horizon_variance(
    next_variance: _Values, omega: _Values, persistence: _Values, bars: int
) -> _Values:
    """The sum of the next K forecasts: Gₖσ²₊₁ + ω(G₀ + … + Gₖ₋₁), where Gₖ = 1 + ρ + … + ρᵏ⁻¹.

    The closed form divides by 1 − ρ, and cancels as the persistence ρ nears 1. Building the sums
    by doubling adds only positive terms, in log K steps.
    """
    _check_bars(bars)
    nested = 0.0 * persistence
    done, power, geometric = 1, persistence, nested + 1.0
    for bit in f"{bars:b}"[1:]:
        nested = nested * (1.0 + power) + done * geometric
        done, power, geometric = 2 * done, power * power, geometric * (1.0 + power)
        if bit == "1":
            nested = nested + geometric
            done, power, geometric = done + 1, power * persistence, geometric + power
    return geometric * next_variance + nested * omega


def ar1_horizon_variance(
    next_variance: _Values, omega: _Values, persistence: _Values, phi: _Values, bars: int
) -> _Values:
    """The same under an AR(1) mean, where a shock with j bars to go counts 1 + φ + … + φʲ times."""
    _check_bars(bars)
    weights = [1.0 + 0.0 * phi]
    for _ in range(bars - 1):
        weights.append(1.0 + phi * weights[-1])
    total, variance = 0.0 * next_variance, next_variance
    for weight in reversed(weights):
        total, variance = total + weight * weight * variance, omega + persistence * variance
    return total


def autocorrelation_factor(returns: Floats, bars: int) -> float:
    """What multiplies √K when the returns are AR(1): √(1 + 2Σ(1 − j/K)ρʲ)."""
    _check_bars(bars)
    squares = float(np.sum(returns * returns))
    rho = float(np.sum(returns[1:] * returns[:-1])) / squares if squares else 0.0
    lags = np.arange(1, bars)
    return float(np.sqrt(max(1 + 2 * np.sum((1 - lags / bars) * rho**lags), 0.0)))


def _check_bars(bars: int) -> None:
    if bars < 1:
        raise ValueError(f"bars is {bars}; a horizon is 1 bar or more")
