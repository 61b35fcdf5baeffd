"""Books and instruments, as configured."""

import math
import re
from collections.abc import Mapping
from datetime import UTC, date, datetime
from typing import Any, Literal

from msgspec import Struct, field

from riskcore.books.limit_settings import LimitSettings
from riskcore.errors import SettingsError
from riskcore.markets.actions import configured_actions
from riskcore.markets.settings import CalendarChoice
from riskcore.names import require_name
from riskcore.times import DAY, SECOND, parse_duration

LARGEST_QUANTITY = 1e15
_OPTION_TERMS = ("underlying", "strike", "expiry", "implied_volatility")


class InstrumentSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """With `option` set, a European option that is valued from its underlying's price."""

    multiplier: float = 1.0
    currency: str | None = None  # default: that of the book which holds it
    proxy: str | None = None
    calendar: CalendarChoice = None  # default: the monitor's
    stale_after: str | None = None  # default: the feed's
    returns: Literal["simple", "difference"] = "simple"
    splits: dict[str, float] = field(default_factory=dict)  # by ex-date, like the next
    dividends: dict[str, float] = field(default_factory=dict)
    option: str | None = None
    underlying: str | None = None
    strike: float | None = None
    expiry: Any = None  # a date, a date and time, or either as ISO 8601 text
    implied_volatility: float | None = None
    rate: float = 0.0
    dividend_yield: float = 0.0

    def __post_init__(self) -> None:
        _require_positive("multiplier", self.multiplier)
        _require_currency(self.currency)
        configured_actions("", self.splits, self.dividends)
        try:
            parse_duration(self.stale_after or "1s")
        except ValueError as error:
            raise SettingsError(f"stale_after: {error}") from None
        for name in ("proxy", "underlying"):
            if getattr(self, name) is not None:
                require_name(name, getattr(self, name))
        if self.option is not None:
            self._check_option()
        elif any(getattr(self, name) is not None for name in _OPTION_TERMS):
            raise SettingsError('option is missing; write "call" or "put"')

    @property
    def expires_at(self) -> int:
        """A date alone expires as that day ends, and a time without a zone is UTC."""
        expiry = self.expiry
        if isinstance(expiry, str):
            expiry = (date if len(expiry) <= 10 else datetime).fromisoformat(expiry)
        if isinstance(expiry, datetime):
            return int(expiry.replace(tzinfo=expiry.tzinfo or UTC).timestamp()) * SECOND
        return int((expiry - date(1970, 1, 1)).days + 1) * DAY

    def _check_option(self) -> None:
        if self.option not in ("call", "put"):
            raise SettingsError(f'option is {self.option!r}; write "call" or "put"')
        for name in _OPTION_TERMS:
            if getattr(self, name) is None:
                raise SettingsError(f"{name} is missing; an option needs it")
        if self.proxy is not None:
            raise SettingsError("proxy belongs on the underlying, not on the option")
        _require_positive("strike", self.strike or 0.0)
        for name, low, high in (
            ("implied_volatility", 1e-4, 5),
            ("rate", -0.5, 1),
            ("dividend_yield", -0.5, 1),
        ):
            if not low <= (value := getattr(self, name)) <= high:
                raise SettingsError(f"{name} is {value:g}; write a yearly fraction, such as 0.2")
        try:
            in_range = abs(self.expires_at) < 80_000 * DAY
        except (ValueError, TypeError):
            in_range = False
        if not in_range:
            raise SettingsError(f"expiry is {self.expiry}; write one such as 2027-03-19T20:00:00Z")


class BookSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A book's opening positions. With `constant_value` they are amounts of money, not units."""

    positions: dict[str, float] = field(default_factory=dict)
    currency: str = "USD"
    constant_value: bool = False
    parent: str | None = None
    limits: dict[str, LimitSettings] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_positions(self.positions)
        _require_currency(self.currency)
        for name in self.limits:
            require_name("limits", name)


def check_positions(positions: Mapping[str, float]) -> None:
    for symbol, quantity in positions.items():
        require_name("positions", symbol)
        if not abs(quantity) <= LARGEST_QUANTITY:
            raise SettingsError(
                f"positions.{symbol} is {quantity}; write a number within ±{LARGEST_QUANTITY:g}"
            )


def lineage(books: Mapping[str, BookSettings], name: str) -> list[str]:
    """The book, its parent, and so on up."""
    names = [name]
    while (parent := books[names[-1]].parent) is not None:
        setting = f"books.{names[-1]}.parent is {parent!r}"
        if parent not in books:
            raise SettingsError(f"{setting}, which is no book; add a table [books.{parent}]")
        if parent in names:
            raise SettingsError(f"{setting}, which makes a circle")
        for shared in ("currency", "constant_value"):
            if getattr(books[parent], shared) != getattr(books[name], shared):
                raise SettingsError(f"{setting}, whose {shared} differs; give them the same")
        names.append(parent)
    return names


def check_instruments(instruments: Mapping[str, InstrumentSettings], fx: Mapping[str, str]) -> None:
    for symbol, terms in instruments.items():
        require_name("instruments", symbol)
        for setting in ("proxy", "underlying"):
            other = getattr(terms, setting)
            if other == symbol or (other in instruments and instruments[other].option):
                raise SettingsError(
                    f"instruments.{symbol}.{setting} is {other!r}; name another symbol that ticks"
                )
            theirs = instruments[other].returns if other in instruments else "simple"
            if other and theirs != (terms.returns if setting == "proxy" else "simple"):
                raise SettingsError(
                    f"instruments.{symbol}.{setting} is {other!r}, whose returns are {theirs!r}"
                )
    for pair, symbol in fx.items():
        require_name("fx", symbol)
        if not re.fullmatch(r"[A-Z0-9]{2,10}/[A-Z0-9]{2,10}", pair):
            raise SettingsError(f'fx has {pair!r}; write a pair such as "EUR/USD" = "EURUSD"')


def _require_positive(name: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise SettingsError(f"{name} is {value:g}; write a positive number")


def _require_currency(code: str | None) -> None:
    if code is not None and not re.fullmatch("[A-Z0-9]{2,10}", code):
        raise SettingsError(f"currency is {code[:20]!r}; write a code in capitals, such as EUR")
