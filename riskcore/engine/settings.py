"""What the engine is asked to compute. Field names are the configuration file's keys."""

import math
from collections.abc import Sequence

from msgspec import Struct, field

from riskcore.errors import SettingsError
from riskcore.methods import METHODS
from riskcore.model import ModelSettings
from riskcore.times import DAY, MINUTE, SECOND, parse_duration

LONGEST_NAME = 64
LARGEST_QUANTITY = 1e15
_LONGEST_HORIZON = 1000


def is_name(text: str) -> bool:
    """Whether the text can name a symbol or a book."""
    return 0 < len(text) <= LONGEST_NAME and text.isprintable() and text == text.strip()


class BookSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A book's opening positions. With `constant_value` they are amounts of money, not units."""

    positions: dict[str, float] = field(default_factory=dict)
    currency: str = "USD"
    constant_value: bool = False

    def __post_init__(self) -> None:
        for symbol, quantity in self.positions.items():
            _require_name("positions", symbol)
            if not abs(quantity) <= LARGEST_QUANTITY:
                raise SettingsError(
                    f"positions.{symbol} is {quantity}; write a number within ±{LARGEST_QUANTITY:g}"
                )


class FeedSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How much disorder, silence and variety the tick feed is allowed."""

    grace: str = "2s"
    stale_after: str = "60s"
    idle_after: str = "3s"
    max_clock_skew: str = "60s"
    max_symbols: int = 10_000

    def __post_init__(self) -> None:
        for name in ("grace", "stale_after", "idle_after", "max_clock_skew"):
            _duration(name, getattr(self, name))
        if self.max_symbols < 1:
            raise SettingsError(f"max_symbols is {self.max_symbols}; write 1 or more")


class Horizon(Struct, frozen=True):
    """A horizon as the user named it, and as a whole number of bars of one size."""

    name: str
    bar: int
    bars: int


class Timing(Struct, frozen=True):
    """The durations that decide which bar a tick belongs to and when that bar closes."""

    step: int  # every bar is a whole number of steps
    grace: int
    max_jump: int  # a longer leap in event time needs a second tick to confirm it


class EngineSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The books, and the bars, horizons, confidence levels and methods to measure them at."""

    books: dict[str, BookSettings]
    bars: tuple[str, ...] = ("1d",)
    horizons: tuple[str, ...] = ()
    confidence: tuple[float, ...] = (0.95, 0.975, 0.99, 0.999)
    methods: tuple[str, ...] = ("evt", "garch", "ewma", "historical")
    model: ModelSettings = field(default_factory=ModelSettings)
    feed: FeedSettings = field(default_factory=FeedSettings)

    def __post_init__(self) -> None:
        for book in self.books:
            _require_name("books", book)
        for bar in self.bars:
            size = _duration("bars", bar)
            if size < SECOND or DAY % size:
                raise SettingsError(
                    f"bars has {bar}; a bar is 1s or longer and divides a day. "
                    "For longer periods use horizons"
                )
        _require_distinct("bars", self.bar_sizes)
        _require_distinct("horizons", [each.bar * each.bars for each in self.resolved_horizons])
        for level in self.confidence:
            if not 0.5 <= level < 1:
                raise SettingsError(f"confidence has {level:g}; write a fraction, such as 0.99")
        _require_distinct("confidence", self.confidence)
        for method in self.methods:
            if method not in METHODS:
                raise SettingsError(f"methods has {method!r}; choose from {', '.join(METHODS)}")
        _require_distinct("methods", self.methods)

    @property
    def bar_sizes(self) -> list[int]:
        return [parse_duration(bar) for bar in self.bars]

    @property
    def resolved_horizons(self) -> list[Horizon]:
        """Each horizon on the longest bar that divides it."""
        resolved = []
        for name in self.horizons or self.bars:
            length = _duration("horizons", name)
            bar = max((size for size in self.bar_sizes if length % size == 0), default=0)
            if not bar or not 1 <= length // bar <= _LONGEST_HORIZON:
                raise SettingsError(
                    f"horizons has {name}; a horizon is 1 to {_LONGEST_HORIZON} whole bars "
                    f"of {' or '.join(self.bars)}"
                )
            resolved.append(Horizon(name, bar, length // bar))
        return resolved

    @property
    def timing(self) -> Timing:
        step = math.gcd(*self.bar_sizes)
        # Three steps let daily rows cross a weekend unconfirmed.
        return Timing(step, parse_duration(self.feed.grace), max(3 * step, MINUTE))


def _duration(setting: str, text: str) -> int:
    try:
        return parse_duration(text)
    except ValueError as error:
        raise SettingsError(f"{setting}: {error}") from None


def _require_name(setting: str, name: str) -> None:
    if not is_name(name):
        raise SettingsError(
            f"{setting} has the name {name[:80]!r}; a name is 1 to {LONGEST_NAME} printable "
            "characters with no space at either end"
        )


def _require_distinct(setting: str, values: Sequence[object]) -> None:
    if not values:
        raise SettingsError(f"{setting} is empty; list at least one")
    if len(set(values)) < len(values):
        raise SettingsError(f"{setting} lists the same value twice")
