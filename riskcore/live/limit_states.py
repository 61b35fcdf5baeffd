"""Each limit's figure, and a state that does not flap."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from riskcore.arrays import Floats
from riskcore.books.limit_settings import LimitSettings
from riskcore.books.portfolio import Portfolio
from riskcore.books.settings import BookSettings
from riskcore.methods import METHODS
from riskcore.results import BookSnapshot, LimitEvent, LimitState
from riskcore.times import format_instant


def next_state(
    limit: LimitSettings, value: float, previous: LimitState, method: str | None = None
) -> LimitState:
    """A state is entered at its threshold, and left only `hysteresis` below it."""
    if math.isnan(value):
        return "unknown"
    used = value / limit.max
    band = limit.hysteresis * (METHODS[method].restlessness if method else 1.0)
    band = min(band, max(limit.hysteresis, limit.warn_at / 2))
    if used > 1 - (band if previous == "violated" else 0):
        return "violated"
    alerted = previous in ("warning", "violated")
    return "warning" if used >= limit.warn_at - (band if alerted else 0) else "ok"


def carried_over(
    states: Mapping[tuple[str, str], LimitState],
    before: Mapping[str, BookSettings],
    after: Mapping[str, BookSettings],
) -> dict[tuple[str, str], LimitState]:
    """A limit whose maximum was raised is judged afresh, or hysteresis would hold it to the old."""

    def raised(book: str, name: str) -> bool:
        old, new = (
            each[book].limits.get(name) if book in each else None for each in (before, after)
        )
        return bool(old and new and new.max > old.max)

    return {key: state for key, state in states.items() if state == "ok" or not raised(*key)}


def record_states(
    books: Sequence[BookSnapshot], states: dict[tuple[str, str], LimitState], now: int
) -> list[LimitEvent]:
    """Take the snapshots' states as the current ones, with an event for each change."""
    events = []
    for book in books:
        for limit in book.limits:
            previous = states.get((book.book, limit.name), "unknown")
            if limit.state != previous:
                states[book.book, limit.name] = limit.state
                events.append(
                    LimitEvent(
                        id=f"limit:{book.book}:{limit.name}:{now}",
                        type="limit",
                        timestamp=format_instant(now),
                        book=book.book,
                        limit=limit.name,
                        state=limit.state,
                        previous=previous,
                        value=limit.value,
                        max=limit.max,
                    )
                )
    return events


def exposure_figures(
    portfolio: Portfolio, exposures: Floats, profits: Floats | Sequence[float]
) -> dict[str, Floats]:
    """Each book's figure for the measures that need no model."""
    assumed = portfolio.total(portfolio.assumed)
    return {
        "gross": portfolio.total(np.abs(exposures)) + assumed,
        "net": np.abs(portfolio.total(exposures)) + assumed,
        "loss": np.maximum(0.0 - np.asarray(profits), 0.0),
    }
