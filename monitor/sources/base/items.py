"""What a source hands over. Symbols, accounts and prices are the vendor's own."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from msgspec import Struct, field

from agents.messages.fills import FillMessage
from agents.messages.json_ticks import Tick
from riskcore.feed.ticks import Ticks

__all__ = ["Bad", "Bar", "Fill", "Item", "Listing", "Message", "Tick"]

Fill = FillMessage


class Bad(Struct, frozen=True):
    """A record that should have been a tick or a fill."""

    detail: str
    reason: str = "bad_json"  # one of a tick's reasons; a fill's is always bad_fill


class Message(Struct, gc=False):
    """One message of the vendor's, and what it became. An empty one is a sign of life."""

    raw: object = None
    records: Sequence[Tick | Fill | Bad] = ()
    passed: str = ""  # why it has no records
    # Any JSON. It is stored once all up to here is logged, and is then the source's `position`.
    position: object = None
    behind: bool = False  # older fills are still to come
    holdings: dict[str, float] | None = None  # the account's positions, as the venue has them


Item = Tick | Fill | Ticks | Message


class Listing(Struct, frozen=True, kw_only=True):
    """What a vendor knows of a symbol."""

    name: str  # as its ticks spell it
    terms: dict[str, Any] = field(default_factory=dict)  # keys of [instruments.SYMBOL]
    scale: float = 1.0  # such as 0.01, for prices in pence
    delay: str = "0s"
    price: float | None = None  # a recent one, before the scale
    lacks: str = ""  # terms that only the user can give; until then it is not followed


class Bar(NamedTuple):
    """`time` is its start, in nanoseconds. A daily bar's is midnight UTC of its trading day."""

    time: int
    close: float
    high: float = float("nan")
    low: float = float("nan")
    split: float = 1.0  # new shares for each old one, from this bar on
