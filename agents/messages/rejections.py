"""Why a tick is turned away, and what is kept of it."""

from typing import Literal, get_args

from msgspec import Struct

Reason = Literal[
    "bad_json",
    "missing_field",
    "bad_symbol",
    "bad_price",
    "crossed_quote",
    "bad_timestamp",
    "future_timestamp",
    "too_large",
    "late",
    "too_many_symbols",
    "bad_print",
]
REASONS: tuple[Reason, ...] = get_args(Reason)

MOST_SAMPLES = 100
_LONGEST_EXCERPT = 1024  # bytes


class Rejection(Struct, frozen=True):
    """A tick that was turned away, or a whole message that could not be taken apart."""

    reason: Reason
    detail: str
    text: str  # what was sent, cut to 1 KB
    index: int  # of the message, among those decoded together
    position: int = 0  # of the tick within its message


class MalformedError(ValueError):
    """A tick or a message cannot be read."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason
        self.detail = detail


def excerpt(raw: bytes) -> str:
    """The start of what was sent, as valid UTF-8."""
    escaped = raw[:_LONGEST_EXCERPT].decode(errors="backslashreplace").encode()
    return escaped[:_LONGEST_EXCERPT].decode(errors="ignore")
