"""A book's live positions, and what each is worth."""

from msgspec import Struct

from riskcore.books.portfolio import Portfolio
from riskcore.live.snapshots import book_snapshots
from riskcore.live.view import LiveView
from riskcore.results import Estimate, Status, finite


class HeldPosition(Struct):
    symbol: str
    quantity: float
    value: float | None
    exposure: float | None  # an option's is that of its delta
    gamma: float | None = 0.0  # these three as in a book's `greeks`
    vega: float | None = 0.0
    theta: float | None = 0.0


class BookPositions(Struct):
    """`own` is what a replacement replaces. `positions` has a parent's descendants netted in."""

    book: str
    as_of: str | None
    status: Status
    reason: str | None
    own: dict[str, float]
    positions: list[HeldPosition]
    estimated: list[Estimate] = []


def list_positions(view: LiveView, book: str) -> BookPositions:
    portfolio, market = Portfolio([view.holdings[book].legs]), (view.prices, view.time)
    columns = (portfolio.quantities, portfolio.values(*market), *portfolio.greeks(*market))
    rows = zip(view.holdings[book].symbols, *(each.tolist() for each in columns), strict=True)
    snapshot = book_snapshots(view, [book], {})[0]
    return BookPositions(
        book,
        snapshot.as_of,
        snapshot.status,
        snapshot.reason,
        dict(view.holdings.ledger.accounts[book].positions),
        [HeldPosition(name, held, *map(finite, amounts)) for name, held, *amounts in rows],
        snapshot.estimated,
    )
