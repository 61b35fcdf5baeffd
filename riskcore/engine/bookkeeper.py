"""Applying fills, their cancellations, and replacements of positions to the ledger, each once."""

from collections.abc import Collection

import numpy as np

from riskcore.books.changes import Fill, Positions
from riskcore.books.ledger import UNDATED, TradeDate
from riskcore.books.recent_fills import PastFill
from riskcore.engine.parts import Parts
from riskcore.factors.days import TradingDays
from riskcore.factors.marks import blank_marks, mark_at_fill
from riskcore.records import Records
from riskcore.results import (
    Event,
    RejectedFillEvent,
    Tally,
    WaitingCancellationEvent,
    known_instant,
)
from riskcore.settings import EngineSettings
from riskcore.times import NEVER


class Bookkeeper:
    """`settings` has every book, and not only those that are measured."""

    def __init__(
        self,
        settings: EngineSettings,
        parts: Parts,
        tally: Tally,
    ) -> None:
        self.holdings = holdings = parts.holdings
        self._books = settings.books
        self._max_symbols = settings.feed.max_symbols
        self._parts = parts
        self._instruments = instruments = parts.instruments
        self._tally = tally
        self._moved = parts.note_moved
        for symbol, trades in holdings.ledger.all_trades():  # format 1 gave a fill no mark
            number = instruments.number(symbol) if self._is_marked(symbol) else None
            if (
                number is not None
                and trades.quantity
                and np.isnan(instruments.marks["price"][number])
            ):
                day = NEVER if trades.date == UNDATED else trades.date.day
                mark_at_fill(instruments.marks[number], trades.cost / trades.quantity, day)

    def apply(
        self, change: Fill | Positions, days: TradingDays, live: Records, closed: int, time: int
    ) -> list[Event]:
        """A change that is rejected does not use up its id, so it can be sent again.

        `live` are the marks with the ticks that are still pending.
        """
        ledger, timestamp = self.holdings.ledger, known_instant(time) or ""
        if ledger.knows(change.id):
            self._tally.reject_fills("duplicate")
            return []
        if reason := self.objection(change, closed):
            self._tally.reject_fills(reason)
            return [
                RejectedFillEvent(
                    id=f"fill_rejected:{change.id}",
                    type="fill_rejected",
                    timestamp=timestamp,
                    book=change.book,
                    fill=change.id,
                    reason=reason,
                )
            ]
        ledger.fills.remember(change.id)
        ledger.symbols.update(_symbols(change))
        self._parts.marking.store.follow(sorted(_symbols(change)))
        self._parts.marking.seed(self._parts.live_marks)
        ledger.time = days.instant
        ledger.forget_trades_before(int(days.by_calendar.min()))
        if isinstance(change, Positions):
            symbols = sorted({*ledger.accounts[change.book].positions, *change.positions})
            ledger.replace(change.book, change.positions, days.default)
            with self._instruments.numbering():
                reached = self.holdings.refresh(change.book, symbols)
            self._moved(reached)
            return []
        self._tally.fills += 1
        if self._fill(change, days, live) or change.cancels is None:
            return []
        return [
            WaitingCancellationEvent(
                id=f"cancellation_waiting:{change.id}",
                type="cancellation_waiting",
                timestamp=timestamp,
                book=change.book,
                fill=change.id,
                cancels=change.cancels,
            )
        ]

    def objection(self, change: Fill | Positions, closed: int) -> str | None:
        if change.book not in self._books:
            return "unknown_book"
        if isinstance(change, Fill) and self._books[change.book].constant_value:
            return "constant_value_book"
        ledger, symbols = self.holdings.ledger, _symbols(change)
        new = symbols - ledger.symbols
        if new and len(ledger.symbols) + len(new) > self._max_symbols:
            return "too_many_symbols"
        if isinstance(change, Fill) and change.cancels is not None:
            past = ledger.fills.find(change.cancels)
            if past is None and ledger.knows(change.cancels):
                return "not_cancellable"
            if past and past.book != change.book:
                return "wrong_book"
            if past.cancelled if past else ledger.fills.is_forestalled(change.cancels, change.book):
                return "already_cancelled"
            symbols |= {past.symbol} if past else set()
        known = self._instruments.catalogue
        return "expired" if any(known.has_expired(each, closed) for each in symbols) else None

    def trade(self, book: str, symbol: str, quantity: float, price: float, date: TradeDate) -> None:
        self.holdings.ledger.trade(book, symbol, quantity, price, date)
        self._moved(self.holdings.refresh(book, [symbol]))

    def _fill(self, fill: Fill, days: TradingDays, live: Records) -> PastFill | None:
        """Return the fill that it cancelled, if that has arrived."""
        fills, past = self.holdings.ledger.fills, None
        if fill.cancels is not None:
            past = fills.find(fill.cancels)
            fills.cancel(fill.cancels, fill.book)
        if past:
            date = self._date(past.symbol, days, past)
            quantity, price = past.quantity * past.ratio, past.price / past.ratio
            self.trade(past.book, past.symbol, -quantity, price, date)
            self._parts.marking.cancel_fill(
                fill.cancels or "", past.symbol, self._day(past.symbol, days)
            )
        if fill.symbol:
            replaced = past if past and past.symbol == fill.symbol else None
            date, ratio = self._date(fill.symbol, days, replaced), replaced.ratio if replaced else 1
            void = fills.is_forestalled(fill.id, fill.book)
            fills.add(fill, date, ratio, cancelled=void)
            if not void:
                self.trade(fill.book, fill.symbol, fill.quantity * ratio, fill.price / ratio, date)
                self._mark_derived(fill, fill.price / ratio, days)
        self._mark({fill.symbol, past.symbol if past else ""} - {""}, days, live)
        self._parts.marking.seed(self._parts.live_marks)
        if past and self._is_marked(past.symbol):
            mark = self._instruments.marks[self._instruments.number(past.symbol)]
            if mark["previous_day"] == NEVER and mark["previous"] == past.price:
                mark["previous"] = mark["close"]  # its first day began at that fill
        return past

    def _date(self, symbol: str, days: TradingDays, past: PastFill | None) -> TradeDate:
        """A day that is over stays as it was reported, and its cash comes back in today's P&L."""
        today = days.date_trade(self.holdings.contracts.lead(symbol))
        if past and today != UNDATED and today.booked_on <= past.day:
            return TradeDate(past.day, today.booked_on)
        return today

    def _mark(self, symbols: Collection[str], days: TradingDays, live: Records) -> None:
        """A symbol that has never ticked is marked at its newest fill."""
        for symbol in filter(self._is_marked, sorted(symbols)):
            number = self._instruments.number(symbol)
            if number >= len(live) or live["time"][number] == NEVER:
                marks, price = (
                    self._instruments.marks,
                    self.holdings.ledger.fills.last_price(symbol),
                )
                if not np.isnan(price):
                    mark_at_fill(marks[number], price, self._day(symbol, days))
                elif not any(
                    t.quantity for s, t in self.holdings.ledger.all_trades() if s == symbol
                ):
                    marks[number] = blank_marks(1)[0]

    def _is_marked(self, symbol: str) -> bool:
        return not self._instruments.catalogue.is_derived(symbol)

    def _mark_derived(self, fill: Fill, price: float, days: TradingDays) -> None:
        parts = self._parts
        if parts.marking.store.slot_of(fill.symbol) >= 0:
            day, time = self._day(fill.symbol, days), parts.intake.watermarks.newest
            parts.marking.take_fill(fill.id, fill.symbol, price, day, parts.live_marks(), time)

    def _day(self, symbol: str, days: TradingDays) -> int:
        lead = self.holdings.contracts.lead(symbol)
        return int(days.by_calendar[self._instruments.schedule.members[lead]])


def _symbols(change: Fill | Positions) -> set[str]:
    return {change.symbol} - {""} if isinstance(change, Fill) else set(change.positions)
