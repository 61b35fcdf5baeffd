"""What changes a book's positions. Field names are the messages'."""

from msgspec import Struct

from riskcore.markets.actions import CorporateAction, Correction


class Fill(Struct, frozen=True, tag="fill", omit_defaults=True):
    """A trade that happened. A negative quantity sold. Each `id` applies once.

    With `cancels` it takes the place of that fill, and with no symbol it only busts it.
    """

    id: str
    book: str
    symbol: str = ""
    quantity: float = 0.0
    price: float = 0.0  # in the instrument's own currency, before its multiplier
    reservation: str | None = None  # the reserving check that this uses up
    cancels: str | None = None

    def __post_init__(self) -> None:
        if not self.symbol and (self.cancels is None or self.quantity or self.price):
            raise ValueError("a fill has a symbol, a quantity and a price; a bust has none of them")
        if self.cancels == self.id:
            raise ValueError("cancels is the message's own id; give each message its own")


class Positions(Struct, frozen=True, tag="positions"):
    """A book's own positions, replaced whole. It is a correction: no trade, and no cost."""

    id: str
    book: str
    positions: dict[str, float]


Parts = dict[str, float]  # of a book's P&L today, by calendar


class Jump(Struct, frozen=True, array_like=True):
    """What a fill added to P&L as it was booked, and the `highs` before it."""

    fill: str
    gain: Parts
    highs: list[Parts]


class Peak(Struct, frozen=True, array_like=True):
    """Of a book's P&L today."""

    days: dict[str, int] = {}  # of each calendar
    highs: list[Parts] = []
    last: Parts = {}  # when it was last looked at
    revisions: int = 0
    restated: bool = False  # since `last`
    jumps: list[Jump] = []


class Sighting(Struct, frozen=True, array_like=True):
    """A limit, as it was published."""

    book: str
    limit: str
    day: int
    used: float
    violated: bool


class Sightings(Struct, frozen=True, tag="sightings"):
    """What a live monitor saw between closes, which no replay of its ticks need see again."""

    limits: list[Sighting]
    peaks: dict[str, Peak]


Change = Fill | Positions | CorporateAction | Correction | Sightings
