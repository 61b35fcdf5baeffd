"""A book's live positions, and what each is worth."""

from msgspec import Struct

from riskcore.engine.moment import Moment
from riskcore.engine.results import Status, finite
from riskcore.engine.snapshots import book_snapshots


class HeldPosition(Struct):
    symbol: str
    quantity: float
    value: float | None
    exposure: float | None  # an option's is that of its delta


class BookPositions(Struct):
    """`own` is what a replacement replaces. `positions` has a parent's descendants netted in."""

    book: str
    as_of: str | None
    status: Status
    reason: str | None
    own: dict[str, float]
    positions: list[HeldPosition]


def list_positions(moment: Moment, book: str) -> BookPositions:
    portfolio, market = moment.portfolio([book]), (moment.prices, moment.time)
    columns = (portfolio.quantities, portfolio.values(*market), portfolio.exposures(*market))
    rows = zip(moment.holdings[book].symbols, *(each.tolist() for each in columns), strict=True)
    snapshot = book_snapshots(moment, [book], {})[0]
    return BookPositions(
        book,
        snapshot.as_of,
        snapshot.status,
        snapshot.reason,
        dict(moment.holdings.ledger.accounts[book].positions),
        [
            HeldPosition(name, held, finite(value), finite(delta))
            for name, held, value, delta in rows
        ],
    )
