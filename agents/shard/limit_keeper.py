"""A shard's limit states and reservations. They come from no log, so Redis keeps them.

Each is written in the same script as the event or audit entry that tells of it. All of this
runs on the engine's thread, one call at a time, which is what keeps concurrent checks apart.
"""

import uuid
from collections import deque
from collections.abc import Callable, Iterable, Mapping

import msgspec

from agents.messages.requests import Check, Order
from agents.shard.trading import LimitNews
from agents.storage import keys
from agents.storage.audit import decision_entry, release_entry
from agents.storage.store import OutboxEntry, StateEntry
from riskcore.books.changes import Fill
from riskcore.books.limit_settings import PNL_MEASURES, LimitSettings
from riskcore.engine.engine import RiskEngine
from riskcore.limits.check import check_trades
from riskcore.limits.decisions import Decision, Reason, denial
from riskcore.limits.reservations import Reservation, Reservations
from riskcore.results import BookSnapshot, LimitEvent, LimitState
from riskcore.times import MILLISECOND, SECOND, format_instant

MOST_RESERVATIONS = 5000  # in a shard


class _StoredReservation(msgspec.Struct, tag="reservation/1"):
    reservation: Reservation


class _StoredLimitState(msgspec.Struct, tag="limit/1"):
    book: str
    limit: str
    state: LimitState


_STORED = msgspec.json.Decoder(_StoredReservation | _StoredLimitState)


class LimitKeeper:
    def __init__(self, state_entries: Iterable[bytes], outbox: deque[OutboxEntry]) -> None:
        self._outbox = outbox
        read = [_STORED.decode(each) for each in state_entries]
        self.limit_states = _limit_states(read)
        self.sightings: deque[LimitNews] = deque()  # that have yet to reach their episodes
        self._sighted: dict[tuple[str, str], LimitSettings | None] = {}
        self._inherited: dict[tuple[str, str], LimitState] = {}
        self._reservations = Reservations(
            each.reservation for each in read if isinstance(each, _StoredReservation)
        )

    def inherit_states(self, state_entries: Iterable[bytes]) -> None:
        """Format 1 kept a limit's state with its family's shard."""
        self._inherited |= _limit_states(_STORED.decode(each) for each in state_entries)

    def catch_up(self, filled: Iterable[Reservation], fills: Iterable[tuple[Fill, int]]) -> None:
        """Count the fills that a former owner may have missed, after those of format 1."""
        for each in filled:
            held = self._reservations.held.get((each.book, each.id))
            if held and held.made == each.made and not held.counted:
                held.filled = dict(each.filled)
        for fill, arrival in fills:
            self.note_fill(fill, arrival)

    def check(
        self,
        engine: RiskEngine,
        request: Check,
        now: int,
        impediment: tuple[Reason, str] | None = None,
    ) -> Decision:
        book, order = request.book, request.order
        self.expire(now)
        reach = self._reservations.reach(engine.holdings.lineages, except_for=(book, order.id))
        legs_apart, state = order.reserve and not order.all_or_none, None
        view = engine.recent_view(now)
        decision = check_trades(
            view, book, order.netted, reach, legs_apart, impediment, order.tickets
        )
        if legs_apart and (both := order.two_sided):  # a reservation holds one side of a symbol
            advice = "reserve each side on its own, or send all_or_none"
            decision = denial("bad_request", f"it both buys and sells {both[0][:80]}; {advice}")
        if order.reserve and decision.decision == "allow":
            held = self._reservations.held
            if len(held) < MOST_RESERVATIONS or (book, order.id) in held:
                state = self._reserve(book, order, decision, now)
            else:
                decision = denial(
                    "too_many_reservations", f"{MOST_RESERVATIONS:,} are held already"
                )
        entry = decision_entry(book, order, decision, now, request.by)
        self._outbox.append(entry._replace(state=state))
        return decision

    def overrule(self, request: Check, made: Decision, given: Decision, now: int) -> None:
        """The decision made could not be recorded in time, so the caller was given a denial."""
        book, order = request.book, request.order
        # Under the caller's own id it may stand for an earlier order that is still working.
        if made.reservation and order.id is None:
            self.cancel(book, made.reservation, now)
        self._outbox.append(decision_entry(book, order, given, now, request.by))

    def cancel(self, book: str, identifier: str, now: int) -> bool:
        held = self._reservations.cancel(book, identifier)
        self._released([held] if held else [], "cancelled", now)
        return held is not None

    def expire(self, now: int) -> None:
        self._released(self._reservations.expire(now), "timed_out", now)

    def note_fill(self, fill: Fill, arrival: int) -> None:
        if (used := self._reservations.use(fill, arrival)) is None:
            return
        if (used.book, used.id) in self._reservations.held:
            self._outbox.append(OutboxEntry(None, "", b"", _reservation_entry(used)))
        else:
            self._released([used], "filled", arrival)

    def announce(self, events: Iterable[LimitEvent]) -> None:
        for event in events:
            self.limit_states[event.book, event.limit] = event.state
            state = _limit_entry(event.book, event.limit, event.state)
            self._outbox.append(
                OutboxEntry(keys.EVENTS, event.id, msgspec.json.encode(event), state)
            )

    def sight(
        self,
        book: str,
        engine: RiskEngine,
        snapshot: Callable[[str], BookSnapshot | None],
        now: int,
    ) -> None:
        """Note what is new in a book that was just valued. `unknown` ends no episode."""
        for name, limit in engine.settings.books[book].limits.items():
            state = engine.limit_states.get(key := (book, name), "unknown")
            if limit.measure in PNL_MEASURES and not engine.tally.ticks:
                continue  # it is the P&L of the history's last day
            violated = limit if state == "violated" else None
            if state != "unknown" and (key not in self._sighted or self._sighted[key] != violated):
                self._sighted[key] = violated
                figures = shown.limits if violated and (shown := snapshot(book)) else []
                value = next((each.value for each in figures if each.name == name), None)
                self.sightings.append(LimitNews(book, name, violated, value, now))

    def keep_only(self, limits: Mapping[str, Iterable[str]], is_own: Callable[[str], bool]) -> None:
        """Keep the states of its own books' limits. Redis forgets those no longer configured."""
        for key, state in self._inherited.items():
            if is_own(key[0]) and key not in self.limit_states:
                self.limit_states[key] = state
                self._outbox.append(OutboxEntry(None, "", b"", _limit_entry(*key, state)))
        self._inherited = {}
        for book, limit in list(self.limit_states):
            if limit not in limits.get(book, ()):
                del self.limit_states[book, limit]
                self._sighted.pop((book, limit), None)
                self.sightings.append(LimitNews(book, limit))
                self._outbox.append(
                    OutboxEntry(None, "", b"", StateEntry(f"limit\n{book}\n{limit}", b""))
                )
            elif not is_own(book):
                del self.limit_states[book, limit]

    def rewrite_state(self) -> None:
        """For a Redis that has lost its data."""
        state_entries = [_reservation_entry(each) for each in self._reservations.held.values()]
        state_entries += [_limit_entry(*key, state) for key, state in self.limit_states.items()]
        self._outbox.extend(OutboxEntry(None, "", b"", state) for state in state_entries)

    def _reserve(self, book: str, order: Order, decision: Decision, now: int) -> StateEntry:
        made = now // MILLISECOND * MILLISECOND  # as exact as a fill's time in the log
        expires = now + int(order.ttl_seconds * SECOND)
        held = Reservation(
            book, order.id or uuid.uuid4().hex, order.netted, made, expires, {}, order.all_or_none
        )
        self._reservations.add(held)
        decision.reservation, decision.expires_at = held.id, format_instant(expires)
        return _reservation_entry(held)

    def _released(self, reservations: Iterable[Reservation], cause: str, now: int) -> None:
        for each in reservations:
            gone = _reservation_entry(each)._replace(value=b"")
            self._outbox.append(release_entry(each.book, each.id, cause, now)._replace(state=gone))


def _limit_states(read: Iterable[object]) -> dict[tuple[str, str], LimitState]:
    return {(e.book, e.limit): e.state for e in read if isinstance(e, _StoredLimitState)}


def _reservation_entry(held: Reservation) -> StateEntry:
    return StateEntry(
        f"reservation\n{held.book}\n{held.id}", msgspec.json.encode(_StoredReservation(held))
    )


def _limit_entry(book: str, limit: str, state: LimitState) -> StateEntry:
    return StateEntry(
        f"limit\n{book}\n{limit}", msgspec.json.encode(_StoredLimitState(book, limit, state))
    )
