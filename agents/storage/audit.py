"""The record of every pre-trade decision."""

import msgspec

from agents.messages.requests import Order
from agents.storage import keys
from agents.storage.store import OutboxEntry
from riskcore.limits.decisions import Decision
from riskcore.times import format_instant


def decision_entry(
    book: str, order: Order | None, decision: Decision, now: int, by: str
) -> OutboxEntry:
    """`order` is None for a request that could not be read."""
    return _entry("check", book, now, by=by, request=order, **msgspec.structs.asdict(decision))


def release_entry(book: str, reservation: str, cause: str, now: int) -> OutboxEntry:
    return _entry("release", book, now, reservation=reservation, cause=cause)


def _entry(kind: str, book: str, now: int, **fields: object) -> OutboxEntry:
    record = {"type": kind, "timestamp": format_instant(now), "book": book, **fields}
    return OutboxEntry(keys.AUDIT, "", msgspec.json.encode(record))
