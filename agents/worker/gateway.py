"""Checks, fills and replacements of positions, as any worker takes them."""

import asyncio
import logging
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress

import msgspec

from agents.errors import UnavailableError
from agents.messages import fills
from agents.messages.control import encode_control
from agents.messages.requests import Check, Order, Outcome, Settle
from agents.storage import keys
from agents.storage.audit import decision_entry
from agents.storage.store import STREAM_LENGTH
from agents.worker.assembly import Worker
from riskcore.books.changes import Fill, Positions
from riskcore.errors import UnanswerableError
from riskcore.limits.decisions import Decision, denial
from riskcore.markets.actions import CorporateAction, Correction

_log = logging.getLogger(__name__)


class Gateway:
    def __init__(self, worker: Worker) -> None:
        self._worker = worker

    async def check(self, book: str, order: Order) -> bytes:
        """A Decision as JSON, whatever goes wrong."""
        try:
            return await self._worker.router.ask(Check(book, order))
        except UnanswerableError as error:
            unknown = error.reason == "unknown_book"
            decision = denial("unknown_book" if unknown else "catching_up", str(error))
        except UnavailableError as error:
            decision = denial("unavailable", str(error))
        except Exception:
            _log.exception("a check of %r failed", book)
            decision = denial("unavailable", "the check failed; the monitor's log says why")
        return await self.deny(book, order, decision)

    async def deny(self, book: str, order: Order | None, decision: Decision) -> bytes:
        """Record a denial that no shard made. Without Redis it goes to the log."""
        entry = decision_entry(book[:80], order, decision, time.time_ns())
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

    async def replace_positions(self, book: str, positions: dict[str, float]) -> Outcome:
        if book not in self._worker.settings.books:
            raise UnanswerableError("unknown_book", f"there is no book named {book[:80]!r}")
        change = Positions(uuid.uuid4().hex, book, positions)
        await self._worker.transport.append(encode_control(change))
        return (await self.settle([change]))[0]

    async def declare(self, action: CorporateAction | Correction) -> None:
        await self._worker.transport.append(encode_control(action))

    async def settle(self, changes: Sequence[Fill | Positions]) -> list[Outcome]:
        """Wait a little for logged changes to reach their books' figures and checks."""
        requests: dict[str, Settle] = {}
        for change in changes:
            requests.setdefault(change.book, Settle(change.book, [])).changes.append(change)
        answers = await asyncio.gather(*map(self._settle, requests.values()))
        outcomes = dict(zip(requests, map(iter, answers), strict=True))
        return [next(outcomes[change.book]) for change in changes]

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
