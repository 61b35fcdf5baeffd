"""Figures as the report writes them. One that is missing is a dash, and never a zero."""

from collections.abc import Sequence

from monitor.reports.markup import Html, tag
from riskcore.record.results import DayRecord

MISSING = tag("span", "\u2014", class_="absent", title="not available")


def money(amount: float | None, signed: bool = False) -> str:
    """Whole units from 100, and at least three digits of a coin's small amounts."""
    if amount is None:
        return MISSING
    if (size := abs(amount)) < 1e-9:  # what rounding leaves of zero
        return "0"
    form = ".3g" if size < 1 or size >= 1e15 else ",.2f" if size < 100 else ",.0f"
    return f"{amount:{'+' * signed}{form}}".replace("-", "\u2212")


def percent(share: float | None) -> str:
    """It is 100% only if it is exactly that."""
    if share is None:
        return MISSING
    if 1e-9 < abs(share - 1) < 0.01:
        return f"{min(share, 0.999) if share < 1 else max(share, 1.001):.1%}"
    return f"{share:z,.0%}".replace("-", "\u2212")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def some(names: Sequence[str], most: int = 5) -> str:
    rest = len(names) - most
    return ", ".join(names[:most]) + (f" and {rest:,} more" if rest > 0 else "")


def figure_name(horizon: str, method: str, confidence: float) -> str:
    return f"{horizon} VaR at {100 * confidence:g}% by {method}"


def figure_of(record: DayRecord) -> str:
    return figure_name(record.horizon, record.method, record.confidence)


def instant(timestamp: str) -> str:
    return f"{timestamp[:10]} {timestamp[11:19]} UTC"


def flag(text: str, colour: str) -> Html:
    return tag("span", text, class_=f"flag {colour}")
