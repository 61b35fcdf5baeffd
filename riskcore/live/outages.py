"""Input that is known to be missing, which no price's age can show yet."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple


class LostFeed(NamedTuple):
    reason: str
    since: int  # on the wall clock; a later tick has come from another feed


@dataclass(frozen=True, slots=True)
class Outages:
    prices: Mapping[str, LostFeed] = field(default_factory=dict)  # by symbol
    # Why each book's positions may be wrong. A book's parents are listed with it.
    positions: Mapping[str, str] = field(default_factory=dict)


NO_OUTAGES = Outages()
