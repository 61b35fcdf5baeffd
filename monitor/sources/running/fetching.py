"""Asking a vendor about one symbol, and for no more history than is not stored already."""

import asyncio
import time
from collections.abc import Awaitable, Sequence
from typing import TypeVar

import msgspec
import numpy as np
from msgspec.structs import replace

from agents.messages.bounds import EARLIEST_TIME, HIGHEST_PRICE
from monitor.sources.base.items import Bar
from monitor.sources.base.source import SourceError
from monitor.sources.running.configured import Configured
from monitor.sources.running.known import BAR, Known
from riskcore.markets.calendar import Calendar
from riskcore.markets.sessions import load_calendar
from riskcore.markets.settings import CalendarChoice
from riskcore.products.base.terms import InstrumentSettings
from riskcore.records import Records
from riskcore.settings import EngineSettings
from riskcore.times import DAY, FOREVER, MINUTE, format_day, format_duration, parse_duration

_PATIENCE = 120  # seconds, for one answer with all its pages
_OVERLAP = 5  # bars that are fetched again, to see whether the vendor has restated its prices
_RESTATED = 0.005
_LIKE_A_SPLIT = 1.15, 90  # a hundred is a change of unit
_SPARE_BARS = 20
_MOST_BARS = 100_000

_Answer = TypeVar("_Answer")


async def described(source: Configured, asked: str, before: Known | None) -> Known:
    """May raise UnknownSymbolError."""
    listing = await _answer(source.source.describe(asked), f"the terms of {asked}")
    listing = replace(listing, terms=msgspec.json.decode(msgspec.json.encode(listing.terms)))
    if before is None:
        return Known(source.origin, asked, listing)
    same = (before.origin, before.listing.name) == (source.origin, listing.name)
    bars = before.bars if same and before.listing.scale == listing.scale else {}
    return replace(before, origin=source.origin, asked=asked, listing=listing, bars=bars)


async def with_history(
    source: Configured,
    symbol: str,
    known: Known,
    settings: EngineSettings,
    only_daily: bool,
    priced_on: int | None,
) -> Known:
    """`priced_on` is the day of the monitor's last price of it, if it had one at its start."""
    offered = await _answer(source.source.bar_sizes(), "its bar sizes")
    counts: dict[int, int] = {}
    for bar in settings.bar_sizes:
        if size := max((each for each in offered if bar % each == 0), default=0):
            count = min((settings.model.window + _SPARE_BARS) * (bar // size), _MOST_BARS)
            counts[size] = max(count, counts.get(size, 0))
    said = settings.instruments.get(symbol, InstrumentSettings())
    listed: CalendarChoice = msgspec.convert(known.listing.terms.get("calendar"), CalendarChoice)
    calendar = await asyncio.to_thread(load_calendar, said.calendar or listed or settings.calendar)
    delay = parse_duration(source.settings.delay) or parse_duration(known.listing.delay)
    bars = {size: known.bars.get(size, b"") for size in counts}
    if source.source.has_splits:  # only its daily bars tell of them
        counts.setdefault(DAY, 2 * _SPARE_BARS)
    for bar, count in counts.items():
        if only_daily and bar < DAY:
            continue
        now = time.time_ns() - delay
        rows = await _updated(source, known, bar, _start(calendar, bar, count, now))
        if bar == DAY and source.source.has_splits:
            _require_explained(known, rows, said)
            known = _with_splits(known, rows, priced_on)
        ends = calendar.closes_of(rows["time"] // DAY)[1] if bar == DAY else rows["time"] + bar
        priced = (rows["close"] > 0) | (said.returns == "difference")
        bars[bar] = rows[(ends <= now) & priced][-count:].tobytes()
    return replace(known, bars=bars)


def _require_explained(known: Known, rows: Records, said: InstrumentSettings) -> None:
    """Closes that are adjusted for a split which is not listed would hide it for good."""
    kept = known.rows(DAY)
    days, old, new = np.intersect1d(kept["time"], rows["time"], return_indices=True)
    if len(days) and (rows["close"][new] > 0).all():
        ratio = float(np.median(kept["close"][old] / rows["close"][new]))
        recent = days[-1] - _OVERLAP * DAY
        listed = (rows["split"][rows["time"] > recent] != 1).any()
        declared = max(said.splits, default="") > format_day(recent // DAY)
        if _LIKE_A_SPLIT[0] < max(ratio, 1 / ratio) < _LIKE_A_SPLIT[1] and not (listed or declared):
            raise SourceError(
                f"the past closes of {known.listing.name} are now divided by {ratio:.4g}, and no "
                "split is listed; if there was one, declare it in its `splits`"
            )


def _with_splits(known: Known, rows: Records, priced_on: int | None) -> Known:
    listed = {int(row["time"] // DAY): float(row["split"]) for row in rows[rows["split"] != 1]}
    if (first := known.first_day) is None:
        first = _today() - 1 if priced_on is None else priced_on
        reached = FOREVER if priced_on is None else priced_on
        earlier = tuple(format_day(day) for day in listed if first <= day <= reached)
        known = replace(known, first_day=first, earlier_splits=earlier)
    dated = {format_day(day): ratio for day, ratio in listed.items() if day >= first}
    later = {date: ratio for date, ratio in dated.items() if date not in known.earlier_splits}
    return replace(known, splits=known.splits | later)


async def _updated(source: Configured, known: Known, bar: int, start: int) -> Records:
    kept, name = known.rows(bar), known.listing.name

    async def fetch(since: int) -> Records:
        what = f"the {format_duration(bar)} history of {name}"
        rows = _as_rows(await _answer(source.source.history(name, bar, since), what))
        if not len(rows):
            raise SourceError(f"{what} came back empty")
        return rows

    # One that begins late may be of a young symbol, or may have been kept for a shorter window.
    whole = len(kept) > _OVERLAP and kept["time"][0] - start < (kept["time"][-1] - start) / 2
    if whole and kept["time"][-_OVERLAP] > start:
        newer = await fetch(int(kept["time"][-_OVERLAP]))
        _, old, new = np.intersect1d(kept["time"], newer["time"], return_indices=True)
        if len(old) and np.allclose(kept["close"][old], newer["close"][new], _RESTATED, 0):
            return np.concatenate([kept[kept["time"] < newer["time"][0]], newer])
    return await fetch(start)


def _today() -> int:
    return time.time_ns() // DAY


def _start(calendar: Calendar, bar: int, count: int, now: int) -> int:
    """Early enough for that many bars of trading."""
    year = np.array([now - 364 * DAY, now])
    days = np.arange(*(year // DAY))
    trading = np.diff(calendar.open_time(year))[0] / (364 * DAY)
    share = calendar.closes_of(days)[0].mean() if bar == DAY else trading
    closure = 0 if share == 1 else 5 * DAY
    return max(int(now - count * bar / max(share, 0.01) - closure) // MINUTE * MINUTE, 0)


def _as_rows(bars: Sequence[Bar]) -> Records:
    """In order, and with the last of any that share a time."""
    rows = np.array([tuple(np.nan if v is None else v for v in each) for each in bars], BAR)
    rows = rows[(np.abs(rows["close"]) <= HIGHEST_PRICE) & (rows["time"] >= EARLIEST_TIME)][::-1]
    rows["split"][~(rows["split"] > 0)] = 1.0
    ordered: Records = rows[np.unique(rows["time"], return_index=True)[1]]
    return ordered


async def _answer(asking: Awaitable[_Answer], what: str) -> _Answer:
    try:
        async with asyncio.timeout(_PATIENCE) as limit:
            return await asking
    except TimeoutError:
        if limit.expired():
            raise SourceError(f"no answer in {_PATIENCE} s, when asked for {what}") from None
        raise
