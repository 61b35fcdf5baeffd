"""The desk page's table: a short row for each book, worked out once for all open streams."""

import asyncio
import math
import time
from collections.abc import Callable, Mapping

import msgspec
from msgspec import Struct

from monitor.web.service import Service
from riskcore.results import Estimate

_BOOKS_A_SECOND = 1000  # so a large table takes no more of the processor than a smaller one
_SOONEST, _LATEST = 0.5, 5.0  # seconds between tables
_CONFIDENCE = 0.99
_CONCERN = {"ok": 0, "unknown": 1, "warning": 2, "violated": 3}


# These name only the fields of a snapshot that a row needs, so the decoder skips the rest.
class _Figure(Struct, omit_defaults=True, gc=False):
    horizon: str
    method: str
    confidence: float
    var: float | None
    cvar: float | None
    zone: str | None
    doubtful: bool = False


class _Limit(Struct, gc=False):
    name: str
    utilization: float | None
    state: str


class _Backtest(Struct, gc=False):
    observations: int
    breaches: int
    zone: str


class _Book(Struct, kw_only=True, gc=False):
    book: str
    parent: str | None = None
    status: str
    trading: str = "active"
    trading_reason: str | None = None
    market_open: bool = True
    currency: str
    value: float | None
    pnl_today: float | None
    price_age_seconds: float | None
    coverage: float | None = None
    estimated: list[Estimate] = []
    risk: list[_Figure]
    limits: list[_Limit]
    backtest: _Backtest | None = None


_BOOK = msgspec.json.Decoder(_Book)


class DeskTable:
    """It does nothing while no stream asks."""

    def __init__(self, service: Service, clock: Callable[[], float] = time.monotonic) -> None:
        self._service = service
        self._clock = clock
        self._lock = asyncio.Lock()
        self._table = b""
        self._due = -math.inf

    async def latest(self) -> bytes:
        """As JSON. It is the very same object until the table is worked out again."""
        seen = self._table
        async with self._lock:
            # Take one made during the wait: behind a slow Redis, each stream would make its own.
            if self._table is seen and (now := self._clock()) >= self._due:
                books = await self._service.current_books()
                self._table = await asyncio.to_thread(table_of, books)
                self._due = now + min(max(len(books) / _BOOKS_A_SECOND, _SOONEST), _LATEST)
            return self._table


def table_of(books: Mapping[str, bytes | None]) -> bytes:
    # A call for each book, so that none holds the GIL for long.
    found = [_BOOK.decode(book) for book in books.values() if book]
    trading: dict[str | None, str] = {book.book: book.trading for book in found}
    rows = [msgspec.Raw(_row(book, trading.get(book.parent))) for book in found]
    missing = [name for name, book in books.items() if not book]
    return msgspec.json.encode({"rows": rows, "missing": missing})


def _row(book: _Book, parents_trading: str | None) -> bytes:
    row = {
        "book": book.book,
        "parent": book.parent,
        "status": book.status,
        "trading": book.trading,
        # Only where a restriction starts, or a halted firm would repeat it for every book.
        "trading_reason": None if book.trading == parents_trading else book.trading_reason,
        "market_open": book.market_open,
        "currency": book.currency,
        "value": book.value,
        "pnl_today": book.pnl_today,
        "price_age_seconds": book.price_age_seconds,
        "coverage": book.coverage,
        "estimated": len(book.estimated),
        "unadjusted": any(each.reason == "unadjusted" for each in book.estimated),
        "figure": _headline(book.risk),
        "limit": max(book.limits, key=_concern, default=None),
        "backtest": book.backtest,
    }
    return msgspec.json.encode(row)


def _headline(risk: list[_Figure]) -> _Figure | None:
    """The first method's nearest 99%, at 1d or else the first horizon, as in page/books.js."""
    first = [each for each in risk if each.method == risk[0].method]
    daily = [each for each in first if each.horizon == "1d"]
    figures = daily or [each for each in first if each.horizon == risk[0].horizon]
    return min(figures, key=lambda each: abs(each.confidence - _CONFIDENCE), default=None)


def _concern(limit: _Limit) -> tuple[int, float]:
    return _CONCERN[limit.state], limit.utilization or 0.0
