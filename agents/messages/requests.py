"""What can be asked of the worker that owns a book."""

import math
from typing import Annotated, Any

from msgspec import Meta, Struct

from agents.messages.fills import LONGEST_ID, is_id, require_side
from riskcore.books.changes import Fill, Positions
from riskcore.books.ledger import net
from riskcore.books.settings import LARGEST_QUANTITY
from riskcore.books.trading import TradingState
from riskcore.limits.proposal import Ticket

MOST_TRADES = 1000  # in a basket


class Trade(Struct, frozen=True, omit_defaults=True):
    """A negative quantity sells."""

    symbol: Annotated[str, Meta(max_length=256)]
    quantity: Annotated[float, Meta(ge=-LARGEST_QUANTITY, le=LARGEST_QUANTITY)]
    side: str | None = None
    price: Any = None  # only a price band reads it, and other orders may put anything here

    def __post_init__(self) -> None:
        require_side(self.side, self.quantity)


class Order(Struct, frozen=True, forbid_unknown_fields=True):
    """With `reserve`, an allowed order holds its headroom under its `id`, or one made for it."""

    trades: Annotated[list[Trade], Meta(min_length=1, max_length=MOST_TRADES)]
    reserve: bool = False
    id: str | None = None
    ttl_seconds: Annotated[float, Meta(gt=0, le=86_400)] = 60.0
    all_or_none: bool = False  # its legs fill together or not at all

    def __post_init__(self) -> None:
        if self.id is not None and not is_id(self.id):
            raise ValueError(f"id is not 1 to {LONGEST_ID} printable characters")

    @property
    def two_sided(self) -> list[str]:
        """The symbols that it both buys and sells."""
        bought = {trade.symbol for trade in self.trades if trade.quantity > 0}
        return sorted({each.symbol for each in self.trades if each.quantity < 0} & bought)

    @property
    def tickets(self) -> list[Ticket]:
        return [Ticket(each.symbol, each.quantity, _as_price(each.price)) for each in self.trades]

    @property
    def netted(self) -> dict[str, float]:
        quantities: dict[str, list[float]] = {}
        for trade in self.trades:
            quantities.setdefault(trade.symbol, []).append(trade.quantity)
        return {symbol: net(each) for symbol, each in quantities.items()}


def _as_price(sent: object) -> float | None:
    """NaN for one that is no number."""
    if sent is None:
        return None
    try:
        return float(sent) if isinstance(sent, int | float | str) and sent is not True else math.nan
    except (ValueError, OverflowError):
        return math.nan


class Check(Struct, frozen=True, tag=True):
    """Answered with a Decision."""

    book: str
    order: Order
    by: str = ""  # who asks


class Cancel(Struct, frozen=True, tag=True):
    """Answered with whether the reservation was still held."""

    book: str
    reservation: str


class Settle(Struct, frozen=True, tag=True):
    """Answered, once these logged changes are in the book's figures, with an Outcome for each."""

    book: str
    changes: list[Fill | Positions]
    shard: int | None = None  # by default, the one that checks the book


class Query(Struct, frozen=True, tag=True):
    """A row of `agents.shard.queries.QUERIES`, with its arguments as JSON."""

    book: str
    kind: str
    arguments: bytes = b"{}"


Request = Check | Cancel | Settle | Query


class Outcome(Struct, frozen=True):
    applied: bool
    rejection: str | None = None  # with neither, it is logged and still on its way


class BookTrading(Struct):
    """`state` is the book's own, and `trading` is what is in force, counting its parents."""

    book: str
    state: TradingState
    trading: TradingState
    trading_reason: str | None
    restricted: dict[str, TradingState]  # its descendants that have a state of their own
