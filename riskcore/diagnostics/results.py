"""What the diagnostics return. Losses and figures are in the units of the sample."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from riskcore.arrays import Floats

Quantity = Literal["xi", "sigma", "var", "cvar"]


class Interval(NamedTuple):
    """An end that the data do not bound is infinite."""

    low: float
    high: float


@dataclass(frozen=True, slots=True)
class Significance:
    statistic: float
    p_value: float


@dataclass(frozen=True, slots=True, eq=False)
class Band:
    """An estimate at each threshold, with its pointwise 95% band. NaN marks a gap."""

    thresholds: Floats  # rising
    exceedances: Floats
    estimates: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, slots=True, eq=False)
class QuantilePairs:
    """A QQ plot. Both rise, and are in the units of the losses: a good model lies on y = x."""

    model: Floats
    observed: Floats


@dataclass(frozen=True, slots=True, eq=False)
class TailCurve:
    """The probability of a greater loss, at each loss above the threshold."""

    losses: Floats  # rising
    empirical: Floats
    fitted: Floats
    normal: Floats


@dataclass(frozen=True, slots=True, eq=False)
class ProfileCurve:
    """The best log-likelihood at each value. The interval is where it is above `cutoff`."""

    values: Floats
    log_likelihoods: Floats
    cutoff: float
    estimate: float
    interval: Interval


@dataclass(frozen=True, slots=True, eq=False)
class Points:
    """Pairs of ξ and VaR."""

    xi: Floats
    var: Floats
