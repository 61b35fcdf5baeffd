"""Checks, fills and replacements of positions, as any worker takes them."""

import asyncio
import logging
import time
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress

import msgspec

from agents.errors import TooLargeError, UnavailableError
from agents.messages import fills
from agents.messages.control import Control, encode_control
from agents.messages.requests import Check, Order, Outcome, Settle
from agents.storage import keys
from agents.storage.audit import decision_entry
from agents.storage.changes import Author, ChangeType, change_of, listing
from agents.storage.store import STREAM_LENGTH
from agents.worker.assembly import Worker
from riskcore.books.changes import Fill, Positions
from riskcore.errors import UnanswerableError
from riskcore.limits.decisions import Decision, denial
from riskcore.markets.actions import CorporateAction, Correction
from riskcore.times import format_day

_log = logging.getLogger(__name__)


class Gateway:
    def __init__(self, worker: Worker) -> None:
        self._worker = worker

    async def check(self, book: str, order: Order, by: str = "") -> bytes:
        """A Decision as JSON, whatever goes wrong."""
        try:
            return await self._worker.router.ask(Check(book, order, by))
        except UnanswerableError as error:
            unknown = error.reason == "unknown_book"
            decision = denial("unknown_book" if unknown else "catching_up", str(error))
        except UnavailableError as error:
            decision = denial("unavailable", str(error))
        except Exception:
            _log.exception("a check of %r failed", book)
            decision = denial("unavailable", "the check failed; the monitor's log says why")
        return await self.deny(book, order, decision, by)

    async def deny(self, book: str, order: Order | None, decision: Decision, by: str) -> bytes:
        """Record a denial that no shard made. Without Redis it goes to the log."""
        entry = decision_entry(book[:80], order, decision, time.time_ns(), by)
        recorded = False
        if not self._worker.connection.health.problem:
            with suppress(UnavailableError):
                async with self._worker.connection.guarded() as client:
                    await client.xadd(keys.AUDIT, {"data": entry.data}, maxlen=STREAM_LENGTH)
                recorded = True
        if not recorded:
            _log.warning("not in the audit stream: %s", entry.data.decode())
        return msgspec.json.encode(decision)

    async def submit_fills(self, message: bytes) -> None:
        """Log a message of fills, valid or not. A backlog of ticks never turns one away."""
        await self._worker.transport.append(fills.MAGIC + message)

    async def audit_cancellations(self, sent: Sequence[tuple[Fill, Author]]) -> None:
        """After they are logged, since a fill waits for nothing. Each id is audited once."""
        changes, now = [], time.time_ns()
        for fill, author in sent:
            details: dict[str, object] = {"id": fill.id, "cancels": fill.cancels}
            if fill.symbol:
                details |= {"symbol": fill.symbol, "quantity": fill.quantity, "price": fill.price}
            kind: ChangeType = "fill_correction" if fill.symbol else "bust"
            changes.append(change_of(kind, fill.book, author, now, details))
        try:
            await self._worker.shards.changes.record(changes)
        except UnavailableError as error:
            for each in changes:
                _log.warning("not in the audit stream: %s", each.data.decode())
            message = f"the fills are logged but not audited, so send them again: {error}"
            raise UnavailableError(message) from None

    async def replace_positions(
        self, book: str, positions: dict[str, float], author: Author
    ) -> Outcome:
        if book not in self._worker.settings.books:
            raise UnanswerableError("unknown_book", f"there is no book named {book[:80]!r}")
        change = Positions(uuid.uuid4().hex, book, positions)
        entry = await self._log_audited(change, "positions", book, author, listing(positions))
        [outcome] = await self.settle([change])
        if outcome.rejection:
            await self._audit_failure(entry, book, outcome.rejection)
        return outcome

    async def declare(self, action: CorporateAction, author: Author) -> None:
        day = format_day(action.day)
        details = {"symbol": action.symbol, "date": day, "amount": action.amount}
        await self._log_audited(action, action.kind, "", author, details)

    async def correct(self, close: Correction, author: Author) -> None:
        details = {"symbol": close.symbol, "date": format_day(close.day), "price": close.price}
        await self._log_audited(close, "price_correction", "", author, details)

    async def settle(self, changes: Sequence[Fill | Positions]) -> list[Outcome]:
        """Wait a little for logged changes to reach their books' figures and checks."""
        requests: dict[str, Settle] = {}
        for change in changes:
            requests.setdefault(change.book, Settle(change.book, [])).changes.append(change)
        answers = await asyncio.gather(*map(self._settle, requests.values()))
        outcomes = dict(zip(requests, map(iter, answers), strict=True))
        return [next(outcomes[change.book]) for change in changes]

    async def _log_audited(
        self,
        control: Control,
        kind: ChangeType,
        book: str,
        author: Author,
        details: Mapping[str, object],
    ) -> str:
        """The entry comes first, so that no crash leaves a change without one. Return its id."""
        entry = uuid.uuid4().hex
        change = change_of(kind, book, author, time.time_ns(), {"id": entry, **details})
        await self._worker.shards.changes.record([change])
        try:
            await self._worker.transport.append(encode_control(control))
        except (UnavailableError, TooLargeError) as error:
            await self._audit_failure(entry, book, str(error))
            raise
        return entry

    async def _audit_failure(self, entry: str, book: str, cause: str) -> None:
        change = change_of("failure", book, Author("monitor", cause), time.time_ns(), {"of": entry})
        try:
            await self._worker.shards.changes.record([change])
        except UnavailableError:  # the caller is told of the first cause
            _log.warning("not in the audit stream: %s", change.data.decode())

    async def _settle(self, request: Settle) -> list[Outcome]:
        shards = self._worker.router.settling_shards(request.book)
        asked = (msgspec.structs.replace(request, shard=shard) for shard in shards)
        answers = await asyncio.gather(*map(self._settle_on_one, asked))
        return [
            Outcome(
                all(each.applied for each in outcomes),
                next((o.rejection for o in outcomes if o.rejection), None),
            )
            for outcomes in zip(*answers, strict=True)
        ]

    async def _settle_on_one(self, request: Settle) -> list[Outcome]:
        try:
            return msgspec.json.decode(await self._worker.router.ask(request), type=list[Outcome])
        except UnanswerableError as error:
            rejection = error.reason if error.reason == "unknown_book" else None
        except UnavailableError:
            rejection = None
        return [Outcome(False, rejection)] * len(request.changes)
