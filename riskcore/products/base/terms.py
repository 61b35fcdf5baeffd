"""An instrument, as configured. Each product says which of these keys it takes."""

import math
import re
from datetime import UTC, date, datetime
from typing import Any, Literal

from msgspec import Struct, field

from riskcore.errors import SettingsError
from riskcore.markets.actions import configured_actions
from riskcore.markets.settings import CalendarChoice
from riskcore.names import require_name
from riskcore.times import DAY, SECOND, parse_duration


class InstrumentSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """With no `kind`, it is told from the other keys and from the symbol's name."""

    kind: str | None = None
    multiplier: float = 1.0
    currency: str | None = None  # default: that of the book which holds it
    proxy: str | None = None
    calendar: CalendarChoice = None  # default: the monitor's
    stale_after: str | None = None  # default: the feed's
    returns: Literal["simple", "difference"] = "simple"
    splits: dict[str, float] = field(default_factory=dict)  # by ex-date, like the next
    dividends: dict[str, float] = field(default_factory=dict)
    base: str | None = None  # the currency that a pair buys
    series: str | None = None
    inverse: bool = False
    option: str | None = None
    underlying: str | None = None
    strike: float | None = None
    expiry: Any = None  # a date, a date and time, or either as ISO 8601 text
    implied_volatility: float | None = None
    volatility_symbol: str | None = None
    tenor: str | None = None  # of a volatility symbol: the maturity that it is quoted for
    exercise: Literal["european", "american"] | None = None
    settlement: Literal["cash", "physical"] | None = None
    rate: float = 0.0
    dividend_yield: float = 0.0

    def __post_init__(self) -> None:
        for name in ("multiplier", "strike"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise SettingsError(f"{name} is {value:g}; write a positive number")
        for name in ("currency", "base"):
            require_currency(name, getattr(self, name))
        configured_actions("", self.splits, self.dividends)
        for name in ("stale_after", "tenor"):
            try:
                if not parse_duration(getattr(self, name) or "1s") and name == "tenor":
                    raise ValueError("it is zero; write one such as 30d")
            except ValueError as error:
                raise SettingsError(f"{name}: {error}") from None
        for name in ("proxy", "underlying", "series", "volatility_symbol"):
            if getattr(self, name) is not None:
                require_name(name, getattr(self, name))
        if self.option not in (None, "call", "put"):
            raise SettingsError(f'option is {self.option!r}; write "call" or "put"')
        for name, low, high in (
            ("implied_volatility", 1e-4, 5),
            ("rate", -0.5, 1),
            ("dividend_yield", -0.5, 1),
        ):
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise SettingsError(f"{name} is {value:g}; write a yearly fraction, such as 0.2")
        try:
            in_range = self.expiry is None or abs(self.expires_at) < 80_000 * DAY
        except (ValueError, TypeError):
            in_range = False
        if not in_range:
            raise SettingsError(f"expiry is {self.expiry}; write one such as 2027-03-19T20:00:00Z")

    @property
    def expires_at(self) -> int:
        """A date alone expires as that day ends, and a time without a zone is UTC."""
        expiry = self.expiry
        if isinstance(expiry, str):
            expiry = (date if len(expiry) <= 10 else datetime).fromisoformat(expiry)
        if isinstance(expiry, datetime):
            return int(expiry.replace(tzinfo=expiry.tzinfo or UTC).timestamp()) * SECOND
        return int((expiry - date(1970, 1, 1)).days + 1) * DAY


def require_currency(setting: str, code: str | None) -> None:
    if code is not None and not re.fullmatch("[A-Z0-9]{2,10}", code):
        raise SettingsError(f"{setting} is {code[:20]!r}; write a code in capitals, such as EUR")
