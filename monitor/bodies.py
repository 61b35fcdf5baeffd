"""The JSON bodies of the HTTP interface, shared by the server and its client."""

from typing import Literal

from msgspec import Struct

from agents.messages.rejections import Rejection
from riskcore.engine.results import BookSnapshot, BreachEvent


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


class Probe(Struct, omit_defaults=True):
    """The answer to a health check. `error` and `message` appear when there are problems."""

    status: Literal["ok", "failing"]
    problems: list[str]
    error: str | None = None
    message: str | None = None


class Books(Struct):
    books: list[BookSnapshot]


class LoggedEvent(BreachEvent, kw_only=True):
    """An event, with the cursor that asks for those after it."""

    cursor: str


class Events(Struct):
    events: list[LoggedEvent]
