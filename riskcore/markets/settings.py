"""A calendar, as configured."""

import re
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from msgspec import Struct

from riskcore.errors import SettingsError
from riskcore.times import HOUR, MINUTE


class CalendarSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """An exchange's sessions, perhaps with other hours; or hours of your own in a time zone.

    Times are local. A session that opens at or after its closing time opens the day before.
    """

    exchange: str | None = None
    timezone: str | None = None
    open: str | None = None  # default: the exchange's, or else the previous close
    close: str | None = None
    days: Literal["weekdays", "all"] = "weekdays"

    def __post_init__(self) -> None:
        for name in ("open", "close"):
            text = getattr(self, name)
            if text is not None and not re.fullmatch(r"([01]\d|2[0-3]):[0-5][05]|24:00", text):
                raise SettingsError(
                    f'{name} is {text!r}; write a multiple of 5 minutes, as "17:00"'
                )
        if (self.exchange is None) == (self.timezone is None):
            raise SettingsError("exchange or timezone is needed, and not both")
        if self.timezone is not None:
            if self.close is None:
                raise SettingsError('close is missing; write the time that a day ends, as "17:00"')
            try:
                ZoneInfo(self.timezone)
            except (ZoneInfoNotFoundError, ValueError, OSError):
                raise SettingsError(
                    f"timezone is {self.timezone!r}; write one such as America/New_York"
                ) from None


CalendarChoice = str | CalendarSettings | None


def time_of_day(text: str) -> int:
    return int(text[:2]) * HOUR + int(text[3:]) * MINUTE
