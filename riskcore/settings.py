"""What the engine is asked to compute. Field names are the configuration file's keys."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from msgspec import Struct, field

from riskcore.books.catalogue import Catalogue
from riskcore.books.limit_settings import RISK_MEASURES
from riskcore.books.settings import BookSettings, lineage
from riskcore.books.stress_settings import StressSettings
from riskcore.errors import SettingsError
from riskcore.markets.actions import CorporateAction, configured_actions
from riskcore.markets.schedule import Schedule
from riskcore.markets.sessions import load_calendar
from riskcore.markets.settings import CalendarChoice
from riskcore.methods import METHODS
from riskcore.model import ModelSettings
from riskcore.names import require_name
from riskcore.products.base.terms import InstrumentSettings
from riskcore.times import DAY, MINUTE, SECOND, parse_duration

_LONGEST_HORIZON = 1000
DEFAULT_METHODS = ("evt", "garch", "ewma", "historical")
RECOMMENDED_METHODS = ("evt_adaptive", *DEFAULT_METHODS)  # for a new configuration


class FeedSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How much disorder, silence and variety the tick feed is allowed."""

    grace: str = "2s"
    stale_after: str = "60s"
    idle_after: str = "3s"
    max_clock_skew: str = "60s"
    max_symbols: int = 10_000
    suspect_move: float = 0.05
    min_coverage: float = 0.9

    def __post_init__(self) -> None:
        for name in ("grace", "stale_after", "idle_after", "max_clock_skew"):
            _duration(name, getattr(self, name))
        if not self.suspect_move >= 0.001:
            raise SettingsError(
                f"suspect_move is {self.suspect_move:g}; write 0.001 or more, or inf"
            )
        if not 0 <= self.min_coverage <= 1:
            raise SettingsError(
                f"min_coverage is {self.min_coverage:g}; write a fraction, such as 0.9"
            )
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
    suspect_move: float  # and so does a larger leap in price
    # Symbols whose every tick is kept, so that a quote meets its factors' prices of that moment.
    paired: frozenset[str] = frozenset()

    @property
    def quiet_move(self) -> float:
        """The same, for a price that has been quiet."""
        return 0.4 * self.suspect_move


class EngineSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, dict=True):
    """The books, and the bars, horizons, confidence levels and methods to measure them at."""

    books: dict[str, BookSettings]
    bars: tuple[str, ...] = ("1d",)
    horizons: tuple[str, ...] = ()
    confidence: tuple[float, ...] = (0.95, 0.975, 0.99, 0.999)
    methods: tuple[str, ...] = DEFAULT_METHODS
    calendar: CalendarChoice = None
    instruments: dict[str, InstrumentSettings] = field(default_factory=dict)
    fx: dict[str, str] = field(default_factory=dict)  # the symbol of each pair, such as "EUR/USD"
    stress: dict[str, StressSettings] = field(default_factory=dict)
    model: ModelSettings = field(default_factory=ModelSettings)
    feed: FeedSettings = field(default_factory=FeedSettings)

    def __post_init__(self) -> None:
        for name in self.books:
            require_name("books", name)
        for name in self.stress:
            require_name("stress", name)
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
        self.new_catalogue().check()
        choices = {
            f"instruments.{name}.calendar": t.calendar for name, t in self.instruments.items()
        }
        for setting, choice in {"calendar": self.calendar, **choices}.items():
            try:
                load_calendar(choice)
            except SettingsError as error:
                raise SettingsError(f"{setting} {error}") from None
        signed = self.signed_symbols
        for name, book in self.books.items():
            lineage(self.books, name)
            for symbol in signed.intersection(book.positions) if book.constant_value else ():
                raise SettingsError(
                    f"books.{name} is of constant value, which {symbol} cannot be: "
                    "its price may be zero"
                )
            for label, limit in book.limits.items():
                try:
                    if limit.measure in RISK_MEASURES:
                        self.cell(limit.horizon, limit.method, limit.confidence)
                except SettingsError as error:
                    raise SettingsError(f"books.{name}.limits.{label}.{error}") from None

    def cell(
        self, horizon: str | None, method: str | None, confidence: float | None
    ) -> tuple[int, int, int]:
        """The indices of a figure. By default: 1d or else the first horizon, the headline, 0.99."""
        names = self.horizons or self.bars
        lengths = [parse_duration(name) for name in names]
        length = _duration("horizon", horizon) if horizon else DAY if DAY in lengths else lengths[0]
        method, confidence = method or self.methods[0], confidence or 0.99
        for setting, value, listing, known, found in (
            ("horizon", horizon, "horizons", names, length in lengths),
            ("method", method, "methods", self.methods, method in self.methods),
            (
                "confidence",
                confidence,
                "confidence",
                self.confidence,
                confidence in self.confidence,
            ),
        ):
            if not found:
                choices = ", ".join(map(str, known))
                raise SettingsError(
                    f"{setting} is {value}; choose from {choices}, or add it to {listing}"
                )
        return lengths.index(length), self.methods.index(method), self.confidence.index(confidence)

    @property
    def engine_fields(self) -> dict[str, Any]:
        """Without those that a subclass adds."""
        return {name: getattr(self, name) for name in EngineSettings.__struct_fields__}

    @property
    def adaptive(self) -> bool:
        """Whether any of the methods needs the adaptive filter."""
        return any(METHODS[name].adaptive for name in self.methods)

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

    @cached_property
    def timing(self) -> Timing:
        shortest = math.gcd(*self.bar_sizes)
        return Timing(
            step=math.gcd(shortest, self.new_schedule().grain),
            grace=parse_duration(self.feed.grace),
            max_jump=max(3 * shortest, MINUTE),  # so daily rows cross a weekend unconfirmed
            suspect_move=self.feed.suspect_move,
            paired=self.new_catalogue().paired(
                {*self.instruments, *(s for book in self.books.values() for s in book.positions)}
            ),
        )

    @property
    def signed_symbols(self) -> frozenset[str]:
        """Those whose price may be zero or negative."""
        return frozenset(
            s for s, terms in self.instruments.items() if terms.returns == "difference"
        )

    @property
    def corporate_actions(self) -> list[CorporateAction]:
        return [
            action
            for symbol, terms in self.instruments.items()
            for action in configured_actions(symbol, terms.splits, terms.dividends)
        ]

    def new_catalogue(self) -> Catalogue:
        return Catalogue(self.instruments, self.fx, self.model.volatility_risk)

    def new_schedule(self) -> Schedule:
        return Schedule(self.calendar, {s: terms.calendar for s, terms in self.instruments.items()})


def _duration(setting: str, text: str) -> int:
    try:
        return parse_duration(text)
    except ValueError as error:
        raise SettingsError(f"{setting}: {error}") from None


def _require_distinct(setting: str, values: Sequence[object]) -> None:
    if not values:
        raise SettingsError(f"{setting} is empty; list at least one")
    if len(set(values)) < len(values):
        raise SettingsError(f"{setting} lists the same value twice")
