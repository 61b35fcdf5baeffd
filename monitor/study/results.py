"""The study of one series. Returns, losses and figures are fractions of value over one bar.

A part that cannot be had is None, and its owner's `missing` gives the reason under its name.
"""

from typing import Literal

from msgspec import Struct

from riskcore.arrays import Floats, Ints
from riskcore.description import Description
from riskcore.diagnostics.results import (
    Band,
    Interval,
    Points,
    ProfileCurve,
    QuantilePairs,
    Quantity,
    Significance,
    TailCurve,
)

Side = Literal["long", "short"]


class Parameter(Struct, frozen=True):
    value: float
    standard_error: float | None


class GarchStudy(Struct, frozen=True):
    """GARCH(1,1) with a constant mean."""

    parameters: dict[str, Parameter]  # mu, omega, alpha, beta
    log_likelihood: float
    persistence: float
    next_volatility: float
    missing: dict[str, str]  # standard_errors


class Estimate(Struct, frozen=True):
    """A value, which may be infinite, and its 95% intervals."""

    value: float
    profile: Interval | None
    bootstrap: Interval | None  # BCa


class GpdStudy(Struct, frozen=True):
    threshold: float
    exceedances: int
    log_likelihood: float
    estimates: dict[Quantity, Estimate]  # VaR and CVaR are at the study's confidence
    missing: dict[str, str]  # such as "cvar bootstrap"


class GevStudy(Struct, frozen=True):
    block: int
    blocks: int
    parameters: dict[str, Parameter]  # mu, sigma, xi
    log_likelihood: float
    var: float  # at the study's confidence
    cvar: float
    gumbel: Significance | None  # the likelihood ratio against ξ = 0
    sherman: Significance
    missing: dict[str, str]  # standard_errors, gumbel


class SideCharts(Struct, frozen=True):
    mean_excess: Band | None
    shapes: Band | None  # ξ against the threshold
    normal_qq: QuantilePairs | None  # all the losses
    exponential_qq: QuantilePairs | None  # the losses above the threshold
    fitted_qq: QuantilePairs | None  # the same, against the GPD
    tail: TailCurve | None
    profiles: dict[Quantity, ProfileCurve]  # xi, var and cvar, where they can be had
    region: Points | None  # the closed outline of the joint 95% region
    cloud: Points | None  # the bootstrap's refits
    missing: dict[str, str]  # a profile's reason is under a name such as "cvar profile"


class SideStudy(Struct, frozen=True, omit_defaults=True):
    side: Side
    gpd: GpdStudy | None
    gev: GevStudy | None
    missing: dict[str, str]
    charts: SideCharts | None = None  # made only for a report


class MethodFigure(Struct, frozen=True):
    """CVaR is infinite for a tail with no mean. `note` says why a figure is absent or doubtful."""

    side: Side
    method: str
    confidence: float
    var: float | None
    cvar: float | None
    doubtful: bool = False
    note: str | None = None


class History(Struct, frozen=True):
    """The bars studied. `returns[i]` ends at `times[i + 1]`."""

    times: Ints  # nanoseconds since 1970, in UTC
    prices: Floats
    returns: Floats


class Study(Struct, frozen=True, omit_defaults=True):
    symbol: str
    prices: int  # the count read, before any reduction to bars
    first: str  # ISO 8601
    last: str
    last_price: float
    bar: str  # such as 1d
    returns: int
    confidence: float  # of the intervals' VaR and CVaR, and of the conclusion
    tail_fraction: float
    description: Description | None
    garch: GarchStudy | None
    sides: list[SideStudy]  # long, then short
    risk: list[MethodFigure]
    conclusion: str
    missing: dict[str, str]
    history: History | None = None  # kept only for a report
