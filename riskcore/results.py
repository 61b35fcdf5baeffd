"""What the engine reports. Field names are the published JSON's. `None` is "not available"."""

import math
from dataclasses import dataclass
from typing import Literal

from msgspec import Struct

from riskcore.arrays import Floats, Ints
from riskcore.books.trading import TradingState
from riskcore.times import NEVER, format_instant
from riskcore.validation import Zone

Status = Literal["ok", "warming", "stale"]
LimitState = Literal["ok", "warning", "violated", "unknown"]
# Why a position's figures rest on an estimate. Where several apply, the first is given.
EstimateReason = Literal[
    "unknown_terms",
    "no_price",
    "fill_price",
    "unadjusted",
    "old_price",
    "suspected_split",
    "history_gap",
    "not_open",
    "young",
    "proxied",
    "short_history",
    "bad_quote",
    "inferred_terms",
    "volatility",
]


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def known_instant(time: int) -> str | None:
    return format_instant(time) if time > NEVER else None


# Thousands of these are made for each report and hold no cycles, hence gc=False.
class RiskFigure(Struct, omit_defaults=True, gc=False):
    """The live VaR and CVaR of one method, and how its forecasts have fared."""

    horizon: str
    method: str
    confidence: float
    var: float | None
    cvar: float | None
    frozen_var: float | None  # what the open period will be judged against
    observations: int
    breaches: int
    zone: Zone | None  # the traffic light; it and the next four are over the last 250 observations
    kupiec_p: float | None = None
    christoffersen_p: float | None = None
    z2: float | None = None  # Acerbi and Székely's test of CVaR: 0 if it is right, less if too low
    cvar_zone: Zone | None = None
    var_interval: tuple[float, float] | None = None  # 95%, of the headline
    doubtful: bool = False  # outside the range where the method holds, or on doubtful prices
    diversification: float | None = None  # of a parent: its children's VaRs, less its own


class TailShape(Struct, gc=False):
    horizon: str
    method: str
    xi: float


class LimitFigure(Struct):
    name: str
    measure: str
    value: float | None
    max: float
    utilization: float | None
    state: LimitState


class Estimate(Struct, frozen=True, gc=False):
    symbol: str
    reason: EstimateReason


class GreekFigures(Struct, gc=False):
    """In the book's currency."""

    delta: float | None  # the net exposure: a rise of 1% gains a hundredth of it
    gamma: float | None  # what a rise of 1% adds to delta
    vega: float | None  # the gain if implied volatility rises by a point, as from 20% to 21%
    theta: float | None  # the gain as a calendar day passes


class Expiring(Struct, gc=False):
    symbol: str
    expiry: str


class HistoryBacktest(Struct, gc=False):
    """Today's positions, backtested on the history. It is no part of the live counts."""

    horizon: str
    method: str
    confidence: float
    observations: int
    breaches: int
    zone: Zone
    first_day: str
    last_day: str


class BookSnapshot(Struct, kw_only=True):
    book: str
    parent: str | None = None
    as_of: str | None  # the event time of the book's newest price
    risk_as_of: str | None = None  # and of the newest in its risk, limits, coverage and status
    status: Status
    reason: str | None  # why the status is not ok, in words
    trading: TradingState = "active"  # the strictest of its own and its parents'
    trading_reason: str | None = None
    currency: str
    value: float | None
    gross: float | None = None
    day: str | None = None  # the date that `pnl_today` is of
    pnl_today: float | None
    price_age_seconds: float | None  # of the book's oldest price
    market_open: bool = True  # that of any of its instruments
    proxied: dict[str, str] = {}  # symbols that borrow returns, and from which
    coverage: float | None = None  # the share of gross exposure with a current price and a model
    estimated: list[Estimate] = []
    greeks: GreekFigures | None = None
    expiring: list[Expiring] = []  # within a week, soonest first
    risk: list[RiskFigure]
    tails: list[TailShape]
    limits: list[LimitFigure]
    backtest: HistoryBacktest | None = None  # until the live count has as many days


class GarchParameters(Struct, gc=False):
    omega: float
    alpha: float
    beta: float
    gamma: float = 0.0


class BarVolatility(Struct, gc=False):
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
    """Something that happened once, which its `id` stands for."""

    id: str
    type: str
    timestamp: str
    book: str = ""  # none for an event of an instrument


class BreachEvent(Event, kw_only=True):
    """A `breach` at a period's close, or an `intraday_breach` while it is open."""

    horizon: str
    method: str
    confidence: float
    var: float
    loss: float


class LimitEvent(Event, kw_only=True):
    """A `limit` changed its state."""

    limit: str
    state: LimitState
    previous: LimitState
    value: float | None
    max: float


class TradingEvent(Event, kw_only=True):
    """A book's own `trading` state was set, by a caller or by a limit."""

    state: TradingState
    previous: TradingState
    by: str
    reason: str


class ExpiryEvent(Event, kw_only=True):
    """At its `expiry` a position was closed, at `price` for each unit."""

    symbol: str
    quantity: float
    price: float
    delivered: float = 0.0  # units of its underlying; negative if the book gave them
    priced_on: str | None = None  # the date of the price, if there was none from the last session


class ExpiryAheadEvent(Event, kw_only=True):
    """An `expiry_ahead`: a position expires within a week."""

    symbol: str
    quantity: float
    expiry: str


class RejectedFillEvent(Event, kw_only=True):
    """A `fill_rejected` was well formed, and could not be applied."""

    fill: str
    reason: str


class ActionEvent(Event, kw_only=True):
    """A declared `split` or `dividend` was applied."""

    symbol: str
    amount: float


class PriceJumpEvent(Event, kw_only=True):
    """A `suspected_split`, or a `history_mismatch` with the first live price."""

    symbol: str
    before: float
    after: float
    ratio: float | None  # of the split that it looks like


class HistoryEvent(Event, kw_only=True):
    """A `bad_history` row was mended or dropped, or a `history_gap` was left unfilled."""

    symbol: str
    message: str


class CorrectionEvent(Event, kw_only=True):
    """A `correction` of a past close was applied, or a `correction_rejected` found none to mend."""

    symbol: str
    date: str
    old_close: float | None
    new_close: float | None


class WaitingCancellationEvent(Event, kw_only=True):
    """A `cancellation_waiting` names a fill that has not arrived, and will void it if it does."""

    fill: str
    cancels: str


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
    z2: float | None = None
    cvar_zone: Zone | None = None


class Tally(Struct):
    """Running totals of the engine's own work."""

    ticks: int = 0  # accepted
    rejected: dict[str, int] = {}
    refits: int = 0
    failed_refits: int = 0
    fills: int = 0  # applied
    rejected_fills: dict[str, int] = {}
    out_of_hours: int = 0  # among the accepted ticks

    def reject_ticks(self, reason: str, count: int) -> None:
        if count:
            self.rejected[reason] = self.rejected.get(reason, 0) + count

    def reject_fills(self, reason: str, count: int = 1) -> None:
        if count:
            self.rejected_fills[reason] = self.rejected_fills.get(reason, 0) + count


@dataclass(frozen=True, slots=True)
class Judgement:
    """The forecasts that one bar close judged, for one horizon."""

    start: int  # of the period's last bar
    horizon: str
    books: Ints  # indices into the settings' books
    var: Floats  # [book, method, confidence]; NaN where a method gave none, which is not judged
    cvar: Floats
    loss: Floats  # [book]
