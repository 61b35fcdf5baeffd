"""What a user can say about a file, where the file cannot say it itself."""

import codecs
import math
from collections.abc import Iterable
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from msgspec import Struct

from riskcore.errors import SettingsError
from riskcore.names import require_name

DateOrder = Literal["dmy", "mdy", "ymd"]
Conditions = dict[str, str | list[str]]  # a column, and the values to look for in it

NO_COLUMN = "none"


class TableOptions(
    Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True
):
    """Each is a flag, and a key in the configuration. A column has a name, or a number from 1."""

    symbol_column: str | None = None
    where: Conditions = {}
    skip: Conditions = {}
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        try:
            b"".decode(codecs.lookup(self.encoding or "utf-8").name)
            "a".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise SettingsError(
                f"encoding is {self.encoding!r}; write one such as cp1252"
            ) from None


class FileOptions(TableOptions, frozen=True, kw_only=True):
    """For a file of prices."""

    name: str | None = None  # the symbol of a file that has no symbol column
    time_column: str | None = None
    price_column: str | None = None
    bid_column: str | None = None
    ask_column: str | None = None
    date_order: DateOrder | None = None
    timezone: str | None = None
    scale: float | None = None
    repeats: Literal["first", "last"] | None = None
    wide: bool = False
    returns: bool = False
    percent: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.name is not None:
            require_name("name", self.name)
        if (self.bid_column is None) != (self.ask_column is None):
            raise SettingsError("bid_column and ask_column go together")
        if self.scale is not None and not 1e-30 < self.scale < math.inf:
            raise SettingsError(f"scale is {self.scale:g}; write a positive number, such as 0.01")
        if not is_zone(self.timezone or "UTC"):
            raise SettingsError(
                f"timezone is {self.timezone!r}; write one such as America/New_York"
            )


class PositionOptions(TableOptions, frozen=True, kw_only=True):
    """For a file of positions."""

    quantity_column: str | None = None
    side_column: str | None = None
    short: str | None = None  # what the side column says of a short position
    section: tuple[str, ...] = ()
    add_up: bool = False
    keep_cash: bool = False


class UnreadableError(Exception):
    """Why a file cannot be read. Whoever opened it adds its name."""


def is_zone(name: str) -> bool:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return False
    return True


def parse_conditions(setting: str, texts: Iterable[str]) -> Conditions:
    """From COLUMN=VALUE, as flags and queries have them."""
    values: dict[str, list[str]] = {}
    for text in texts:
        column, equals, value = text.partition("=")
        if not (equals and column.strip()):
            raise SettingsError(f"{setting} is {text[:80]!r}; write COLUMN=VALUE")
        values.setdefault(column.strip(), []).append(value)
    return {column: each[0] if len(each) == 1 else each for column, each in values.items()}
