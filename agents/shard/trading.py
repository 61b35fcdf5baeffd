"""The kill switch: setting a book's trading state, by a caller or by a limit."""

import time
import uuid
from collections.abc import Callable, Sequence
from typing import NamedTuple

import msgspec

from agents.beat import until_beat
from agents.errors import LooseningError
from agents.faults import tolerated
from agents.storage.changes import Author, ChangeLog, change_of
from agents.storage.connection import Connection
from agents.storage.controls import ControlTable, Draft, Episode, OwnState
from riskcore.books.limit_settings import LimitSettings
from riskcore.books.trading import TRADING_STATES, Restriction, Restrictions, TradingState
from riskcore.results import TradingEvent
from riskcore.times import format_instant

_POLL_SECONDS = 0.5
_REASON = 1000  # characters
_strictness = TRADING_STATES.index


class LimitNews(NamedTuple):
    """A limit was seen to be violated, or with no `violated` to hold or be gone."""

    book: str
    limit: str
    violated: LimitSettings | None = None
    value: float | None = None
    time: int = 0


class Trading:
    """`heed` is given the restrictions whenever they may have changed."""

    def __init__(
        self, connection: Connection, log: ChangeLog, heed: Callable[[Restrictions], None]
    ) -> None:
        self._log = log
        self._table = ControlTable(connection, log, lambda: heed(self._restrictions()))

    async def refresh(self) -> None:
        await self._table.refresh()

    async def keep_refreshing(self) -> None:
        while True:
            await until_beat(_POLL_SECONDS)
            with tolerated():
                await self._table.refresh()
                await self._log.make_good()

    async def set(self, book: str, state: TradingState, author: Author, may_loosen: bool) -> None:
        def decide(draft: Draft) -> None:
            own = draft.get(OwnState(book))
            if not may_loosen and (
                state == "active" or _strictness(state) < _strictness(own.state)
            ):
                raise LooseningError(f"only a risk manager may resume {book} or ease its state")
            restated = may_loosen and state != "active" and author != (own.by, own.reason)
            if state != own.state or restated:
                _set(draft, own, state, author)
            elif state != "active" and author.reason not in own.reason:
                _set(draft, own, state, author, f"{own.reason[:_REASON]} (set by {own.by}); ")

        await self._table.update(decide)

    async def latch(self, sightings: Sequence[LimitNews]) -> None:
        def decide(draft: Draft) -> None:
            for each in sightings:
                _follow(draft, each)

        await self._table.update(decide)

    def _restrictions(self) -> Restrictions:
        return {
            each.book: Restriction(each.state, f"{each.reason} (set by {each.by})")
            if each.reason
            else Restriction(each.state, f"set by {each.by}")
            for each in self._table.entries.values()
            if isinstance(each, OwnState) and each.state != "active"
        }


def _set(draft: Draft, own: OwnState, state: TradingState, author: Author, kept: str = "") -> None:
    """`kept` is an earlier reason, which this author may add to and not remove."""
    now, identifier = time.time_ns(), uuid.uuid4().hex
    details = {"id": identifier, "state": state, "previous": own.state}
    event = TradingEvent(
        id=f"trading:{identifier}",
        type="trading",
        timestamp=format_instant(now),
        book=own.book,
        state=state,
        previous=own.state,
        by=author.by,
        reason=author.reason,
    )
    draft.put(OwnState(own.book, state, author.by, kept + author.reason))
    change = change_of("trading", own.book, author, now, details)
    draft.changes.append(change._replace(event=msgspec.json.encode(event)))


def _follow(draft: Draft, seen: LimitNews) -> None:
    """An episode is audited once and latches once, so a resume during it holds."""
    episode = draft.get(Episode(seen.book, seen.limit))
    if (limit := seen.violated) is None:
        if episode.violated:
            draft.put(Episode(seen.book, seen.limit))
        return
    value = "over" if seen.value is None else f"{seen.value:,.2f}, over"
    reason, wanted = f"{limit.measure} is {value} {limit.max:,.2f}", limit.on_violation or "active"
    if not episode.violated:
        details = {"limit": seen.limit, "value": seen.value, "max": limit.max}
        author = Author("monitor", reason)
        draft.changes.append(change_of("violation", seen.book, author, seen.time, details))
    own = draft.get(OwnState(seen.book))
    if _strictness(wanted) > max(_strictness(episode.latched), _strictness(own.state)):
        _set(draft, own, wanted, Author(f"limit {seen.limit}", reason))
    if not episode.violated or episode.latched != wanted:
        draft.put(Episode(seen.book, seen.limit, True, wanted))
