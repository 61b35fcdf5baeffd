"""What a user can say about a file, where the file cannot say it itself."""

import codecs
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from msgspec import Struct

from riskcore.errors import SettingsError
from riskcore.names import require_name

DateOrder = Literal["dmy", "mdy", "ymd"]


class FileOptions(
    Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True
):
    """Each is a flag, and a key of a `history` entry. A column has a name, or a number from 1."""

    name: str | None = None  # the symbol of a file that has no symbol column
    time_column: str | None = None
    symbol_column: str | None = None
    price_column: str | None = None
    bid_column: str | None = None
    ask_column: str | None = None
    date_order: DateOrder | None = None
    decimal: Literal[".", ","] | None = None
    timezone: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    returns: bool = False
    percent: bool | None = None

    def __post_init__(self) -> None:
        if self.name is not None:
            require_name("name", self.name)
        if (self.bid_column is None) != (self.ask_column is None):
            raise SettingsError("bid_column and ask_column go together")
        try:
            ZoneInfo(self.timezone or "UTC")
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise SettingsError(
                f"timezone is {self.timezone!r}; write one such as America/New_York"
            ) from None
        try:
            b"".decode(codecs.lookup(self.encoding or "utf-8").name)
            "a".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise SettingsError(
                f"encoding is {self.encoding!r}; write one such as cp1252"
            ) from None


class UnreadableError(Exception):
    """Why a file cannot be read. Whoever opened it adds its name."""
