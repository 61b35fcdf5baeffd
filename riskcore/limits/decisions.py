"""The question and the answer of a pre-trade check. Field names are the JSON's."""

from typing import Literal

from msgspec import Struct

from riskcore.results import Estimate

Reason = Literal[
    "within_limits",
    "reduces_violation",
    "closes_position",
    "limit_exceeded",
    "halted",
    "reduce_only",
    "unknown_book",
    "unknown_symbol",
    "expired",
    "stale_price",
    "warming",
    "catching_up",
    "unavailable",
    "too_many_reservations",
    "bad_request",
]


class LimitEffect(Struct):
    """One limit, before and after the trades."""

    name: str
    book: str
    measure: str
    before: float
    after: float
    after_reserved: float  # if the worst choice of reserved orders fills too
    max: float
    passes: bool


class Decision(Struct, kw_only=True):
    decision: Literal["allow", "deny"]
    reason: Reason
    message: str
    limits: list[LimitEffect] = []
    max_quantity: float | None = None  # of one denied trade: the largest that would pass
    max_fraction: float | None = None  # the same for any denied request, as a share of it
    reservation: str | None = None
    expires_at: str | None = None
    coverage: float | None = None  # the lowest among the books weighed, once the trades fill
    estimated: list[Estimate] = []


def denial(reason: Reason, message: str) -> Decision:
    return Decision(decision="deny", reason=reason, message=message)
