"""What the engine reports. Field names are the published JSON's. `None` is "not available"."""

from dataclasses import dataclass
from typing import Literal

from msgspec import Struct

from riskcore.arrays import Floats, Ints

Status = Literal["ok", "warming", "stale"]
Zone = Literal["green", "amber", "red"]


class RiskFigure(Struct):
    """The live VaR and CVaR of one method, and how its forecasts have fared."""

    horizon: str
    method: str
    confidence: float
    var: float | None
    cvar: float | None
    frozen_var: float | None  # what the open period will be judged against
    observations: int
    breaches: int
    zone: Zone | None  # the traffic light over the last 250 observations


class TailShape(Struct):
    horizon: str
    method: str
    xi: float


class BookSnapshot(Struct, kw_only=True):
    book: str
    as_of: str | None  # the event time of the book's newest price
    status: Status
    reason: str | None  # why the status is not ok, in words
    currency: str
    value: float | None
    pnl_today: float | None
    price_age_seconds: float | None  # of the book's oldest price
    risk: list[RiskFigure]
    tails: list[TailShape]
    limits: list[object]


class GarchParameters(Struct):
    omega: float
    alpha: float
    beta: float


class BarVolatility(Struct):
    """An instrument's live one-bar volatility, as a fraction of its price."""

    bar: str
    bars: int  # in the window
    ewma: float | None
    garch: float | None
    parameters: GarchParameters | None


class InstrumentSnapshot(Struct, kw_only=True):
    symbol: str
    as_of: str | None
    status: Status
    price: float | None
    price_age_seconds: float | None
    volatility: list[BarVolatility]


class Event(Struct, kw_only=True, omit_defaults=True):
    """Something that happened once. The same input always gives the same `id`."""

    id: str
    type: str
    timestamp: str
    book: str


class BreachEvent(Event, kw_only=True):
    """A `breach` at a period's close, or an `intraday_breach` while it is open."""

    horizon: str
    method: str
    confidence: float
    var: float
    loss: float


class Verdict(Struct):
    """How one method's forecasts fared over all observations."""

    book: str
    horizon: str
    method: str
    confidence: float
    observations: int
    breaches: int
    breach_rate: float | None = None
    kupiec_p: float | None = None
    christoffersen_p: float | None = None  # of independence
    conditional_coverage_p: float | None = None
    zone: Zone | None = None
    quantile_loss: float | None = None  # the mean


class Tally(Struct):
    """Running totals of the engine's own work."""

    ticks: int = 0  # accepted
    rejected: dict[str, int] = {}
    refits: int = 0
    failed_refits: int = 0


@dataclass(frozen=True, slots=True)
class Judgement:
    """The forecasts that one bar close judged, for one horizon."""

    start: int  # of the period's last bar
    horizon: str
    books: Ints  # indices into the settings' books
    var: Floats  # [book, method, confidence]; NaN where a method gave none, which is not judged
    cvar: Floats
    loss: Floats  # [book]
