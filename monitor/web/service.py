"""What the routes need from a running monitor."""

from collections.abc import Sequence
from typing import Protocol

from agents.messages.requests import BookTrading, Request
from agents.messages.source_status import SourceStatus
from agents.storage.changes import Author
from agents.storage.reader import AuditFilter
from agents.worker.gateway import Gateway
from agents.worker.records import Records
from monitor.schemas import Chart
from riskcore.books.trading import TradingState


class Service(Protocol):
    """Results are finished JSON. Any call may raise UnavailableError or BackloggedError."""

    @property
    def signed_symbols(self) -> frozenset[str]:
        """Those whose price may be zero or negative."""

    @property
    def max_clock_skew(self) -> int:
        """How far ahead of the clock a tick may be, in nanoseconds."""

    @property
    def gateway(self) -> Gateway:
        """Takes checks, fills and replacements of positions."""

    @property
    def records(self) -> Records: ...

    async def submit_ticks(self, message: bytes) -> None:
        """Append a message to the input log, whether or not it is valid."""

    async def finish_ticks(self) -> None:
        """Log that a recording has ended."""

    async def ask(self, request: Request) -> bytes:
        """The answer of the book's owner. It may also raise UnanswerableError."""

    async def set_trading(
        self, book: str, state: TradingState, author: Author, may_loosen: bool
    ) -> BookTrading:
        """It may also raise UnanswerableError or LooseningError."""

    async def audit(self, wanted: AuditFilter, after: str | None, limit: int) -> list[bytes]: ...

    def symbols_past_the_limit(self, symbols: Sequence[str]) -> set[str]:
        """Those that are new, and for which `feed.max_symbols` leaves no room."""

    async def books(self) -> list[bytes]: ...

    async def current_books(self) -> dict[str, bytes | None]:
        """Every book, with None for one that has no current figures. It never raises."""

    async def chart(self, name: str) -> Chart: ...

    @property
    def simulated(self) -> bool: ...

    async def book(self, name: str) -> bytes | None: ...

    async def instrument(self, symbol: str) -> bytes | None: ...

    async def events(self, limit: int, book: str | None, after: str | None) -> list[bytes]:
        """The first `limit` events past the cursor `after`, or else the newest. Oldest first."""

    async def metrics(self) -> bytes: ...

    def sources(self) -> list[SourceStatus]: ...

    def health(self) -> list[str]:
        """The problems that call for a restart, in words."""

    def readiness(self) -> list[str]:
        """The reasons not to use the monitor's figures yet, in words."""
