"""What travels between the log, the tick agent and the risk agent."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from msgspec import Struct

from riskcore.books.changes import Change
from riskcore.feed.frames import Frame

# A place in an ordered log: a Redis stream id's two parts, or a Kafka offset and 0.
Offset = tuple[int, int]
START: Offset = (-1, 0)


@dataclass(frozen=True, slots=True)
class Batch:
    """Consecutive messages of one source."""

    source: int
    sources: int
    messages: list[bytes]
    arrivals: list[int]  # when each was logged
    positions: list[Offset]


class Booking(Struct, frozen=True):
    """One message's changes to positions."""

    changes: list[Change]
    arrival: int
    malformed: int = 0


class RejectedInput(Struct, frozen=True):
    """An entry of the stream of rejected ticks and fills."""

    id: str
    reason: str
    detail: str
    text: str


@dataclass(frozen=True, slots=True)
class ReducedBatch:
    """A batch, reduced to what the engine needs of it."""

    source: int
    first: Offset
    last: Offset
    arrival: int | None  # of its oldest tick
    inputs: list[Frame | Booking]
    rejected: list[RejectedInput] = field(default_factory=list)
    finishes: list[str] = field(default_factory=list)  # the ids of its Finish messages

    @property
    def newest_arrival(self) -> int:
        """Of its ticks and bookings, or 0."""
        stamps = (each if isinstance(each, Booking) else each.last for each in self.inputs)
        return max((stamp.arrival for stamp in stamps if stamp), default=0)


class Piece(Struct, frozen=True):
    """Part of an encoded reduced batch that was too large for one message."""

    source: int
    last: Offset
    of: bytes  # the same in all the pieces of one division
    index: int
    count: int
    data: bytes


@dataclass(frozen=True, slots=True)
class LogInput:
    """Reduced batches, which bring a replica to `position` in the log."""

    position: Offset
    batches: Sequence[ReducedBatch | Piece]
    after: Offset | None = None  # where the replica must stand, if it can be replaced meanwhile
