"""A client for a running monitor's HTTP interface."""

import asyncio
import os
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, NamedTuple, TypeVar
from urllib.parse import quote

import aiohttp
import msgspec
from yarl import URL

from agents.messages.packed import pack_ticks
from agents.messages.requests import BookTrading, Order
from agents.messages.source_status import SourceStatus
from monitor.clients.conditions import Conditions, read_conditions
from monitor.errors import InputError, RunError
from monitor.schemas import (
    BookHistory,
    Books,
    Failure,
    NewPositions,
    NewTradingState,
    Receipt,
    RecordsOfDay,
    Replacement,
    Sources,
)
from riskcore.books.trading import TradingState
from riskcore.feed.ticks import Ticks
from riskcore.limits.decisions import Decision
from riskcore.live.positions import BookPositions
from riskcore.record.results import DayRecord
from riskcore.results import BookSnapshot

_Body = TypeVar("_Body")

_READ_TIMEOUT = 5.0  # seconds, like the rest
_SEND_TIMEOUT, _REPORT_TIMEOUT = 60.0, 600.0
_FIRST_WAIT = 0.05
_LONGEST_WAIT = 1.0
_LONGEST_OUTAGE = 60.0
_AUDIT_PAGE = 1000


class _Answer(NamedTuple):
    status: int
    body: bytes


class _AuditPage(msgspec.Struct):
    entries: list[dict[str, Any]]


class MonitorClient:
    """Every failure is a CommandError of one line."""

    def __init__(self, session: aiohttp.ClientSession, url: URL) -> None:
        self._session = session
        self._url = url

    async def books(self) -> list[BookSnapshot]:
        return self._read(await self._request("GET", "books", _READ_TIMEOUT), Books, 200).books

    async def books_json(self) -> str:
        """The monitor's own text, with any fields that this client does not know."""
        answer = await self._request("GET", "books", _READ_TIMEOUT)
        self._read(answer, Books, 200)
        return answer.body.decode()

    async def sources(self) -> list[SourceStatus]:
        answer = await self._request("GET", "sources", _READ_TIMEOUT)
        # An older monitor has no such route, and no sources.
        return [] if answer.status == 404 else self._read(answer, Sources, 200).sources

    async def conditions(self) -> Conditions:
        return await read_conditions(self._session, self._url)

    async def records(self, date: str | None) -> RecordsOfDay:
        answer = await self._request("GET", "records", _REPORT_TIMEOUT, query={"date": date or ""})
        return self._read(answer, RecordsOfDay, 200)

    async def history(self, book: str, first: str = "", last: str = "") -> list[DayRecord]:
        path, query = _of_book(book, "history"), {"from": first, "to": last}
        answer = await self._request("GET", path, _SEND_TIMEOUT, query=query)
        return self._read(answer, BookHistory, 200).records

    async def audit(
        self, type: str = "", book: str = "", first: str = "", last: str = ""
    ) -> list[dict[str, Any]]:
        """All that match, oldest first. `first` and `last` are dates or instants, both included."""
        query = {"type": type, "book": book, "from": first, "to": last, "limit": str(_AUDIT_PAGE)}
        entries: list[dict[str, Any]] = []
        while True:
            answer = await self._request("GET", "audit", _SEND_TIMEOUT, query=query)
            entries += (page := self._read(answer, _AuditPage, 200).entries)
            if len(page) < _AUDIT_PAGE:
                return entries
            query["after"] = page[-1]["cursor"]

    async def set_trading(self, book: str, state: TradingState, reason: str | None) -> BookTrading:
        path, body = _of_book(book, "trading"), msgspec.json.encode(NewTradingState(state, reason))
        return self._read(await self._request("PUT", path, _SEND_TIMEOUT, body), BookTrading, 200)

    async def check(self, book: str, order: Order) -> Decision:
        path, body = _of_book(book, "check"), msgspec.json.encode(order)
        return self._read(
            await self._request("POST", path, _READ_TIMEOUT, body), Decision, 200, 400
        )

    async def positions(self, book: str) -> BookPositions:
        answer = await self._request("GET", _of_book(book, "positions"), _READ_TIMEOUT)
        return self._read(answer, BookPositions, 200)

    async def replace_positions(
        self, book: str, positions: dict[str, float], reason: str | None = None
    ) -> Replacement:
        path, body = (
            _of_book(book, "positions"),
            msgspec.json.encode(NewPositions(positions, reason)),
        )
        answer = await self._request("PUT", path, _SEND_TIMEOUT, body)
        return self._read(answer, Replacement, 200, 202)

    async def send_ticks(self, message: bytes) -> Receipt:
        """Waits out a backlog however long it lasts, and an outage for up to a minute."""
        wait, last_alive = _FIRST_WAIT, time.monotonic()
        while True:
            answer = await self._request("POST", "ticks", _SEND_TIMEOUT, message)
            if answer.status == 429:
                last_alive = time.monotonic()
            elif answer.status != 503 or time.monotonic() - last_alive > _LONGEST_OUTAGE:
                return self._read(answer, Receipt, 202, 400)
            await asyncio.sleep(wait)
            wait = min(2 * wait, _LONGEST_WAIT)

    async def send_recorded(self, ticks: Ticks) -> Receipt:
        return await self.send_ticks(pack_ticks(ticks))

    async def finish(self) -> None:
        self._read(await self._request("POST", "ticks/end", _SEND_TIMEOUT), dict, 202)

    async def _request(
        self,
        method: str,
        path: str,
        seconds: float,
        body: bytes | None = None,
        query: dict[str, str] | None = None,
    ) -> _Answer:
        try:
            async with self._session.request(
                method,
                self._url.joinpath(path, encoded=True),
                params=query,
                data=None if body is None else aiohttp.BytesPayload(memoryview(body)),
                timeout=aiohttp.ClientTimeout(total=seconds),
                allow_redirects=False,
            ) as response:
                return _Answer(response.status, await response.read())
        except TimeoutError:
            raise RunError(f"the monitor at {self._url} gave no answer in {seconds:g} s") from None
        except aiohttp.ClientError as error:
            cause = " ".join(str(error).split())
            if isinstance(getattr(error, "os_error", None), ConnectionRefusedError):
                cause = "nothing is listening; start one with `tailwatch run`, or pass --url"
            raise RunError(f"cannot reach a monitor at {self._url}: {cause}") from None

    def _read(self, answer: _Answer, shape: type[_Body], *expected: int) -> _Body:
        if answer.status == 401:
            raise RunError(f"the monitor at {self._url} wants its token; set TAILWATCH_TOKEN to it")
        try:
            if answer.status in expected:
                return msgspec.json.decode(answer.body, type=shape)
            failure = msgspec.json.decode(answer.body, type=Failure)
        except (msgspec.DecodeError, UnicodeError):
            raise RunError(
                f"{self._url} answered {answer.status}, but not as a Tailwatch monitor does"
            ) from None
        if failure.error in ("unknown_book", "bad_positions", "expired", "bad_query", "bad_body"):
            raise InputError(failure.message)
        raise RunError(f"the monitor at {self._url} answered {answer.status}: {failure.message}")


@asynccontextmanager
async def connect(url: str) -> AsyncIterator[MonitorClient]:
    """A client that sends TAILWATCH_TOKEN, if that is set."""
    address = _address(url)
    token = os.environ.get("TAILWATCH_TOKEN", "").strip()
    if not token.isprintable():
        raise InputError("TAILWATCH_TOKEN holds a character that cannot be sent in a header")
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    async with aiohttp.ClientSession(headers=headers) as session:
        yield MonitorClient(session, address)


def _of_book(book: str, subject: str) -> str:
    return f"books/{quote(book, safe='', errors='replace')}/{subject}"


def _address(url: str) -> URL:
    try:
        address = URL(url if "://" in url else f"http://{url}")
    except ValueError:
        address = URL()
    if address.user or address.password:
        raise InputError("--url holds a user or a password; put the token in TAILWATCH_TOKEN")
    if address.scheme not in ("http", "https") or not address.host:
        raise InputError(f"--url is {url!r}; write an address such as http://127.0.0.1:8750")
    return address
