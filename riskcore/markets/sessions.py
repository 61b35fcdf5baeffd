"""Calendars from their settings. Exchanges' holidays and half days come from exchange-calendars."""

import difflib
import warnings
from datetime import date, time
from functools import cache
from typing import Any

import numpy as np

from riskcore.arrays import Ints
from riskcore.errors import SettingsError
from riskcore.markets.calendar import ROUND_THE_CLOCK, Calendar
from riskcore.markets.settings import CalendarChoice, CalendarSettings, time_of_day
from riskcore.times import DAY, HOUR, MINUTE

_FIRST, _LAST = date(1970, 1, 1), date(2069, 12, 31)
_GRAIN = 5 * MINUTE
_PRESETS = {"24/7": None, "FX": CalendarSettings(timezone="America/New_York", close="17:00")}


@cache
def load_calendar(choice: CalendarChoice) -> Calendar:
    """Raise SettingsError, without the setting's name, for an unknown exchange."""
    if isinstance(choice, str):
        choice = _PRESETS.get(choice.upper(), CalendarSettings(exchange=choice))
        return load_calendar(choice)
    if choice is None:
        return ROUND_THE_CLOCK
    if choice.exchange is not None:
        opens, closes, days = _exchange(choice.exchange, choice.open, choice.close)
    else:
        days = np.arange((_LAST - _FIRST).days + 1)
        days = days if choice.days == "all" else days[np.is_busday(days.astype("datetime64[D]"))]
        close = time_of_day(choice.close or "") or DAY
        opening = time_of_day(choice.open) if choice.open else close
        opens, closes = _hours(days, choice.timezone, opening, close)
    opens, closes = opens // _GRAIN * _GRAIN, -(-closes // _GRAIN) * _GRAIN
    opens[1:] = np.maximum(opens[1:], closes[:-1])
    kept = opens < closes
    return Calendar(opens[kept], closes[kept], days[kept])


def _exchange(name: str, opening: str | None, closing: str | None) -> tuple[Ints, Ints, Ints]:
    exchange = _published(name)
    days = exchange.sessions_nanos // DAY
    opens, closes = exchange.opens_nanos.copy(), exchange.closes_nanos.copy()
    usual_open, usual_close = (
        _nanos(t[-1][1]) for t in (exchange.open_times, exchange.close_times)
    )
    # Some exchanges publish holidays only a year or two ahead. Beyond, every weekday is a session.
    later = np.arange(days[-1] + 1, (_LAST - _FIRST).days + 1)
    later = later[np.is_busday(later.astype("datetime64[D]"), weekmask=exchange.weekmask)]
    later_opens, later_closes = _hours(later, exchange.tz, usual_open, usual_close or DAY)
    pauses, resumptions = (
        np.concatenate([published, _later_breaks(later, exchange.tz, times)])
        for published, times in (
            (exchange.break_starts_nanos, exchange.break_start_times),
            (exchange.break_ends_nanos, exchange.break_end_times),
        )
    )
    paused = np.flatnonzero(pauses > 0)
    days = np.concatenate([days, later])
    opens, closes = np.concatenate([opens, later_opens]), np.concatenate([closes, later_closes])
    # Other hours are a shift, so a half day's extended session ends early too.
    opens += time_of_day(opening) - usual_open if opening else 0
    closes += time_of_day(closing) - usual_close if closing else 0
    return (
        np.insert(opens, paused + 1, resumptions[paused]),
        np.insert(closes, paused, pauses[paused]),
        np.insert(days, paused, days[paused]),
    )


def _later_breaks(days: Ints, zone: Any, times: Any) -> Ints:
    """One end of each day's break, as the exchange last had it; 0 if it then had none."""
    if not times or times[-1][1] is None:
        return np.zeros(len(days), np.int64)
    return _instants(days, zone, _nanos(times[-1][1]))


def _published(name: str) -> Any:
    import exchange_calendars  # with pandas, half a second that most monitors never need

    known = exchange_calendars.get_calendar_names()
    if name not in known:
        nearest = difflib.get_close_matches(name.upper()[:20], known, n=1)
        advice = f"did you mean {nearest[0]}?" if nearest else "write a code such as XNYS, or FX"
        raise SettingsError(f"is {name[:20]!r}, which is no exchange; {advice}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return exchange_calendars.get_calendar(name, _FIRST, _LAST)
        except ValueError:
            kind = type(exchange_calendars.get_calendar(name))
            first, last = kind.bound_min(), kind.bound_max()
            return kind(max(first.date(), _FIRST) if first else _FIRST, last or _LAST)


def _hours(days: Ints, zone: Any, opening: int, closing: int) -> tuple[Ints, Ints]:
    opening -= DAY if opening >= closing else 0
    return _instants(days, zone, opening), _instants(days, zone, closing)


def _instants(days: Ints, zone: Any, local_time: int) -> Ints:
    import pandas as pd

    local = pd.DatetimeIndex((days * DAY + local_time).astype("datetime64[ns]"))
    zoned = local.tz_localize(zone, np.zeros(len(days), bool), nonexistent="shift_forward")
    return np.array(zoned.as_unit("ns").asi8, np.int64)


def _nanos(local: time) -> int:
    return local.hour * HOUR + local.minute * MINUTE
