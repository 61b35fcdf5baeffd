"""What changes a book's positions. Field names are the messages'."""

from msgspec import Struct

from riskcore.markets.actions import CorporateAction


class Fill(Struct, frozen=True, tag="fill", omit_defaults=True):
    """A trade that happened. A negative quantity sold. Each `id` applies once."""

    id: str
    book: str
    symbol: str
    quantity: float
    price: float  # in the instrument's own currency, before its multiplier
    reservation: str | None = None  # the reserving check that this uses up


class Positions(Struct, frozen=True, tag="positions"):
    """A book's own positions, replaced whole. It is a correction: no trade, and no cost."""

    id: str
    book: str
    positions: dict[str, float]


Change = Fill | Positions | CorporateAction
