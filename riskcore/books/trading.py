"""Whether a book may trade. A book's state binds its descendants too."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, get_args

TradingState = Literal["active", "reduce_only", "halted"]
TRADING_STATES: tuple[TradingState, ...] = get_args(TradingState)  # the strictest is last


class Restriction(NamedTuple):
    state: TradingState
    reason: str  # in words, with who set it


Restrictions = Mapping[str, Restriction]  # each book's own; one that is absent is active
UNRESTRICTED: Restrictions = {}
ACTIVE = Restriction("active", "")


def binding(restrictions: Restrictions, lineage: Sequence[str]) -> tuple[str, Restriction]:
    """The strictest among a book and its parents, and whose it is."""
    own = ((book, restrictions.get(book, ACTIVE)) for book in lineage)
    return max(own, key=lambda each: TRADING_STATES.index(each[1].state))


def in_words(book: str, whose: str, restriction: Restriction) -> str | None:
    if restriction.state == "active":
        return None
    return restriction.reason if whose == book else f"as its parent {whose}: {restriction.reason}"
