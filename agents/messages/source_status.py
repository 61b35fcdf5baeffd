"""How a source is doing, as the worker that runs it tells the others."""

from typing import Literal

from msgspec import Struct

SourceState = Literal["connecting", "up", "down", "ended"]


class PositionDifference(Struct, frozen=True):
    symbol: str
    book: float
    venue: float

    @property
    def in_words(self) -> str:
        return f"the venue has {self.venue:.10g} of {self.symbol}, and the book {self.book:.10g}"


class SourceStatus(Struct, kw_only=True):
    """The counts are since the source last started on a worker."""

    name: str
    kind: str
    state: SourceState
    problem: str | None = None
    ticks: int = 0
    fills: int = 0
    rejected: int = 0
    reconnections: int = 0
    last_rejection: str | None = None
    unknown: dict[str, str] = {}  # why each needed symbol is not followed
    differences: list[PositionDifference] = []
    notes: list[str] = []
