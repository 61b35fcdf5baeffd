"""The events that say what was wrong with past prices, or missing from them."""

import numpy as np

from riskcore.factors.screening import Fault, Jump
from riskcore.markets.actions import split_ratio
from riskcore.results import Event, ExpiryEvent, HistoryEvent, PriceJumpEvent
from riskcore.times import DAY, format_day, format_instant


def fault_event(symbol: str, fault: Fault) -> Event:
    first, last, count = fault.rows[0], fault.rows[-1], len(fault.rows)
    rows = f"the price of {symbol} at {_when(first)}, {first['price']:.10g}"
    if count > 1:
        rows += f", and its next {count - 1:,} up to {_when(last)}"
    outcome = "a leap that is taken back at once; left out"
    if fault.factor:
        outcome = f"in another unit than the rest; multiplied by {fault.factor:g}"
    return HistoryEvent(
        id=f"bad_history:{symbol}:{first['time']}",
        type="bad_history",
        timestamp=format_instant(first["time"]),
        symbol=symbol,
        message=f"{rows}: {outcome}",
    )


def jump_event(symbol: str, jump: Jump) -> Event:
    before, after = float(jump.before["price"]), float(jump.after["price"])
    return PriceJumpEvent(
        id=f"suspected_split:{symbol}:{jump.after['day']}",
        type="suspected_split",
        timestamp=format_instant(jump.after["time"]),
        symbol=symbol,
        before=before,
        after=after,
        ratio=split_ratio(before, after),
    )


def gap_event(symbol: str, since: int, mark: np.void) -> Event:
    """`since` is the day of the last close before the gap."""
    return HistoryEvent(
        id=f"history_gap:{symbol}:{mark['gap_day']}",
        type="history_gap",
        timestamp=format_instant(int(mark["gap_day"]) * DAY),
        symbol=symbol,
        message=f"{symbol} has no prices between {format_day(since)} and "
        f"{format_day(mark['gap_day'])}; that move is in no day's P&L, and its volatility is an "
        "estimate until the history is brought up to date",
    )


def warning_of(event: Event) -> str | None:
    """The words for a log, if the event tells of a wrong or missing price."""
    if isinstance(event, PriceJumpEvent):
        return (
            f"the price of {event.symbol} goes from {event.before:.10g} to {event.after:.10g} on "
            f"{event.timestamp[:10]}. If that is a split, declare it; if it is real, confirm it "
            "with a correction of that close"
        )
    if isinstance(event, ExpiryEvent) and event.priced_on:
        return (
            f"{event.symbol} expired in {event.book}, and was settled at the prices of "
            f"{event.priced_on} for want of that day's; check the book's positions"
        )
    return event.message if isinstance(event, HistoryEvent) else None


def _when(row: np.void) -> str:
    return format_day(row["day"]) if row["span"] >= DAY else format_instant(row["time"])
