"""The JSON bodies of the HTTP interface, shared by the server and its client."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from agents.messages.rejections import Rejection
from agents.messages.source_status import SourceStatus
from agents.storage.charts import ChartPoint
from riskcore.books.trading import TradingState
from riskcore.record.results import DayRecord
from riskcore.results import (
    ActionEvent,
    BookSnapshot,
    BreachEvent,
    CorrectionEvent,
    Event,
    ExpiryAheadEvent,
    ExpiryEvent,
    HistoryEvent,
    LimitEvent,
    PriceJumpEvent,
    RejectedFillEvent,
    TradingEvent,
    WaitingCancellationEvent,
)

EVENT_TYPES = (
    BreachEvent,
    LimitEvent,
    ExpiryEvent,
    RejectedFillEvent,
    ActionEvent,
    PriceJumpEvent,
    HistoryEvent,
    CorrectionEvent,
    WaitingCancellationEvent,
    ExpiryAheadEvent,
    TradingEvent,
)
SCHEMA_REFERENCE = "#/components/schemas/{name}"
_ANY_EVENT = {"anyOf": [{"$ref": SCHEMA_REFERENCE.format(name=e.__name__)} for e in EVENT_TYPES]}

LONGEST_REASON = 500

Role = Literal["viewer", "feed", "gateway", "risk_manager"]
Why = Annotated[str, Meta(max_length=LONGEST_REASON)]
# The lookahead is an end of text that, unlike $, does not let a newline through.
Cursor = Annotated[str, Meta(pattern=r"^[0-9]{1,19}(-[0-9]{1,19})?$(?!\n)")]


class Failure(Struct):
    """A stable code, and the cause in words."""

    error: str
    message: str


class Receipt(Struct, omit_defaults=True):
    """What became of a message's ticks. `error` and `message` appear when none was accepted."""

    accepted: int
    rejected: int
    reasons: dict[str, int]
    errors: list[Rejection]
    error: str | None = None
    message: str | None = None


class RejectedFill(Struct):
    reason: str
    detail: str
    text: str
    position: int  # within its message


class FillReceipt(Struct, omit_defaults=True):
    """What became of a message's fills. `error` and `message` appear when none was accepted."""

    accepted: int
    rejected: int
    applied: bool  # whether the figures and checks already count all that were accepted
    reasons: dict[str, int]
    errors: list[RejectedFill]
    error: str | None = None
    message: str | None = None


class Caller(Struct, frozen=True):
    name: str
    role: Role


class NewTradingState(Struct, forbid_unknown_fields=True):
    state: TradingState
    reason: Why | None = None


class AuditEntry(Struct):
    """Each `type` has further fields. A `release` has neither `by` nor `reason`."""

    cursor: str
    type: str
    timestamp: str
    book: str  # empty for a change to an instrument
    by: str = ""
    reason: str = ""


class Audit(Struct):
    entries: list[AuditEntry]


class NewPositions(Struct, forbid_unknown_fields=True, omit_defaults=True):
    """The quantity of each symbol."""

    positions: dict[str, float]
    reason: Why | None = None


class PositionsQuery(Struct):
    """How to read a `text/csv` body. `where`, `skip` and `section` may be repeated."""

    symbol_column: str | None = None
    quantity_column: str | None = None
    side_column: str | None = None
    short: str | None = None
    where: str | None = None
    skip: str | None = None
    section: str | None = None
    add_up: bool = False
    keep_cash: bool = False
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    reason: Why | None = None  # for the audit, with a body of any kind


class Change(Struct):
    symbol: str
    now: float
    then: float


class Difference(Struct):
    """What a replacement would change in a book's own positions."""

    book: str
    changes: list[Change]
    unchanged: int

    @classmethod
    def between(cls, book: str, now: dict[str, float], then: dict[str, float]) -> "Difference":
        every = [Change(each, now.get(each, 0), then.get(each, 0)) for each in sorted(now | then)]
        changes = [each for each in every if each.now != each.then]
        return cls(book, changes, sum(each.now == each.then != 0 for each in every))


class Replacement(Struct, omit_defaults=True):
    """Unless `applied`, the positions are logged and still on their way."""

    book: str
    count: int
    applied: bool
    notes: list[str] = []  # how a file was read, and what was left out of it


class Cancellation(Struct):
    book: str
    reservation: str


class Probe(Struct, omit_defaults=True):
    """The answer to a health check. `error` and `message` appear when there are problems."""

    status: Literal["ok", "failing"]
    problems: list[str]
    error: str | None = None
    message: str | None = None


class Books(Struct):
    books: list[BookSnapshot]


class Sources(Struct):
    sources: list[SourceStatus]


class BookHistory(Struct):
    book: str
    records: list[DayRecord]


class RecordsOfDay(Struct):
    """`day` is None while there is neither an open day nor a recorded one."""

    day: str | None
    records: list[DayRecord]


class Declaration(Struct, forbid_unknown_fields=True, omit_defaults=True):
    """`amount` is new shares for each old one, or cash for each share. `date` is the ex-date."""

    type: Literal["split", "dividend"]
    date: str
    amount: float
    reason: Why | None = None


class CorrectedClose(Struct, forbid_unknown_fields=True, omit_defaults=True):
    """The true close of a past trading day. A null price drops that day's close."""

    date: str
    price: float | None
    reason: Why | None = None


class LoggedEvent(Event, kw_only=True):
    """An event, with the cursor that asks for those after it."""

    cursor: str


class Events(Struct):
    events: list[Annotated[LoggedEvent, Meta(extra_json_schema=_ANY_EVENT)]]


class Chart(Struct):
    """Both lists are oldest first."""

    book: str
    horizon: str
    method: str
    confidence: float
    points: list[ChartPoint]
    breaches: list[BreachEvent]
