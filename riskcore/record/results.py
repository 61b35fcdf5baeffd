"""A book's trading day, as it is recorded. Field names are the published JSON's."""

from msgspec import Struct


class BreachCount(Struct, gc=False):
    """Of the headline method, among the periods that were judged that day."""

    horizon: str
    confidence: float
    observations: int
    breaches: int


class LimitUse(Struct, gc=False):
    name: str
    measure: str
    max: float
    peak_utilization: float | None  # None if it was never known
    violations: int  # the times that it became violated, or 1 if it was so from the start


class Contributor(Struct, gc=False):
    symbol: str
    exposure: float
    component_var: float


class DayRecord(Struct, kw_only=True):
    """VaR and CVaR are those of `horizon`, `method` and `confidence`. None is "not available"."""

    format: int = 1
    book: str
    parent: str | None
    day: str
    final: bool = True  # or else the day is still open, and its closing figures are those of now
    as_of: str | None  # of its newest price
    currency: str
    horizon: str
    method: str
    confidence: float
    opening_var: float | None
    opening_cvar: float | None
    pnl: float | None  # with the day's fills
    opening_positions_pnl: float | None
    exception: bool | None  # the opening positions lost more than the opening VaR of one day
    breaches: list[BreachCount]
    limits: list[LimitUse]
    coverage: float | None  # at the close
    doubtful: bool
    value: float | None
    gross: float | None
    closing_var: float | None
    closing_cvar: float | None
    # The change from the day before's `closing_var`, in two parts that add up to it.
    var_change_from_markets: float | None
    var_change_from_positions: float | None
    positions_replaced: bool
    contributors: list[Contributor] | None  # the largest parts of `closing_var`
    stress: dict[str, float | None] | None  # the P&L of each configured test
