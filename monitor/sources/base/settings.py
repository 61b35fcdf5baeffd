"""The keys that any source takes."""

import math
from datetime import UTC, datetime

from msgspec import Struct, field

from riskcore.errors import SettingsError
from riskcore.names import require_name
from riskcore.times import MILLISECOND, parse_duration


class SourceSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A kind adds its own keys in a subclass."""

    kind: str
    symbols: dict[str, str] = field(default_factory=dict)  # from its names to ours
    scale: float | dict[str, float] = 1.0  # of all its prices, or by our symbol
    delay: str = "0s"  # by which its ticks trail the clock
    silent_after: str | None = None  # default: the feed's stale_after
    # These are for fills.
    book: str | None = None
    books: dict[str, str] = field(default_factory=dict)  # from its accounts to our books
    id_prefix: str | None = None
    since: datetime | None = None  # default: its first start

    def __post_init__(self) -> None:
        for symbol in self.symbols.values():
            require_name("symbols", symbol)
        for scale in self.scale.values() if isinstance(self.scale, dict) else [self.scale]:
            if not 0 < scale < math.inf:
                raise SettingsError(f"scale is {scale:g}; write a positive number, such as 0.01")
        for name in ("delay", "silent_after"):
            try:
                if not parse_duration(getattr(self, name) or "1s") and name != "delay":
                    raise ValueError("it is zero; write one such as 5m")
            except ValueError as error:
                raise SettingsError(f"{name}: {error}") from None
        if self.book is not None and self.books:
            raise SettingsError("books has no use beside book, which takes every fill")
        if self.since is not None and self.since.tzinfo is None:
            raise SettingsError("since has no zone; write one such as 2027-03-19T08:00:00Z")

    def scale_of(self, symbol: str) -> float:
        return self.scale.get(symbol, 1.0) if isinstance(self.scale, dict) else self.scale

    @property
    def since_time(self) -> int | None:
        if self.since is None:
            return None
        return int(self.since.astimezone(UTC).timestamp() * 1000) * MILLISECOND
