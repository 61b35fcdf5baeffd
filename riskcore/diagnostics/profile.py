"""Profile likelihoods of a generalized Pareto tail, given its threshold and count.

The pairs (ξ, σ) whose likelihood is within ½χ² of the peak form a region. A quantity's profile
interval is its range over that region, so one outline gives every interval.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from riskcore.arrays import Floats
from riskcore.diagnostics.quantities import fitted_value, linear_in_scale, values_at
from riskcore.diagnostics.results import Interval, Points, ProfileCurve, Quantity
from riskcore.errors import FitError
from riskcore.tails.gpd import GpdTail, log_likelihoods
from riskcore.tails.intervals import Z_95

# Half the 95% point of χ², with one degree of freedom and with two.
_DROP, _JOINT_DROP = Z_95**2 / 2, -math.log(0.05)
_LARGEST_SHAPE = 10.0
_OUTLINE_STEPS = (1 - np.cos(np.linspace(0, math.pi, 81))) / 2
_CURVE_POINTS = 81


class TailProfile:
    """95% intervals, curves and the joint region of one fitted tail."""

    def __init__(self, tail: GpdTail) -> None:
        if tail.xi <= -0.5:
            raise FitError(f"likelihood intervals need a shape above −0.5, and it is {tail.xi:.3g}")
        self._tail = tail
        self._excesses = tail.excesses
        self._peak = tail.log_likelihood

    def interval(self, quantity: Quantity, confidence: float = 0.99) -> Interval:
        """`confidence` is that of the VaR or CVaR. CVaR has no upper end where ξ may reach 1."""
        values = values_at(self._tail, quantity, confidence, *self._single_outline)
        return Interval(float(values.min()), float(values.max()))

    def joint_region(self, confidence: float = 0.99) -> Points:
        """The closed outline of the region for ξ and VaR together."""
        shapes, scales = self._outline(_JOINT_DROP)
        return Points(shapes, values_at(self._tail, "var", confidence, shapes, scales))

    def curve(self, quantity: Quantity, confidence: float = 0.99) -> ProfileCurve:
        """The profile over the interval and a margin on each side."""
        estimate = fitted_value(self._tail, quantity, confidence)
        if math.isinf(estimate):
            raise FitError(f"CVaR is infinite, as the shape is {self._tail.xi:.3g}")
        interval = self.interval(quantity, confidence)
        reach = values_at(self._tail, quantity, confidence, *self._outline(2 * _DROP))
        below = estimate - float(reach.min())
        values = estimate + np.concatenate(
            [
                np.linspace(-below, 0, _CURVE_POINTS // 2, endpoint=False),
                np.linspace(0, min(reach.max() - estimate, 12 * below), _CURVE_POINTS // 2 + 1),
            ]
        )
        if quantity == "xi":
            heights = self._heights(values, self._best_scales(values))
        else:
            heights = self._best_heights(quantity, confidence, values)
        return ProfileCurve(values, heights, self._peak - _DROP, estimate, interval)

    def _best_heights(self, quantity: Quantity, confidence: float, values: Floats) -> Floats:
        def heights(shapes: Floats) -> Floats:
            offset, slopes = linear_in_scale(self._tail, quantity, confidence, shapes)
            return self._heights(shapes, (values - offset) / slopes)

        low, high = self._shape_range(3 * _DROP)
        high = min(high, 1.0) if quantity == "cvar" else high
        return heights(_summit(heights, np.full(len(values), low), np.full(len(values), high)))

    @cached_property
    def _single_outline(self) -> tuple[Floats, Floats]:
        return self._outline(_DROP)

    def _outline(self, drop: float) -> tuple[Floats, Floats]:
        low, high = self._shape_range(drop)
        shapes = low + (high - low) * _OUTLINE_STEPS
        best = np.log(self._best_scales(shapes))
        shapes, best = np.append(shapes, shapes[::-1]), np.append(best, best[::-1])
        outside = best + np.repeat([-12.0, 12.0], len(_OUTLINE_STEPS))
        logs = _crossing(
            lambda logs: self._heights(shapes, np.exp(logs)), self._peak - drop, best, outside
        )
        logs[-1] = logs[0]
        return shapes, np.exp(logs)

    def _shape_range(self, drop: float) -> tuple[float, float]:
        low, high = _crossing(
            lambda shapes: self._heights(shapes, self._best_scales(shapes)),
            self._peak - drop,
            np.full(2, self._tail.xi),
            np.array([-1.0, _LARGEST_SHAPE]),
        ).tolist()
        if high > _LARGEST_SHAPE - 1e-3:
            raise FitError(f"{len(self._excesses)} exceedances set no upper limit on the shape")
        return low, high

    def _best_scales(self, shapes: Floats) -> Floats:
        """The most likely σ at each shape, which lies between the least excess and the largest."""
        low, high = (np.full(len(shapes), math.log(self._excesses[end])) for end in (-1, 0))
        return np.exp(_summit(lambda logs: self._heights(shapes, np.exp(logs)), low, high))

    def _heights(self, shapes: Floats, scales: Floats) -> Floats:
        return log_likelihoods(self._excesses, shapes, scales)


def _summit(height: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Where each of many single-peaked functions is highest. Any stretch of −∞ is to the left."""
    for _ in range(22):
        middle, nudge = (low + high) / 2, (high - low) / 64
        falls = height(middle - nudge) > height(middle + nudge)
        low, high = np.where(falls, low, middle - nudge), np.where(falls, middle + nudge, high)
    return high


def _crossing(
    height: Callable[[Floats], Floats], level: float, inside: Floats, outside: Floats
) -> Floats:
    """Where each of many functions falls through a level, by bisection."""
    for _ in range(24):
        middle = (inside + outside) / 2
        above = height(middle) >= level
        inside, outside = np.where(above, middle, inside), np.where(above, outside, middle)
    return inside
