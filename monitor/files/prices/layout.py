"""Which column of a table of prices holds what, judged from its first rows."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from monitor.files.advice import option
from monitor.files.columns.dates import named_zone
from monitor.files.columns.grid import Column, Grid
from monitor.files.columns.selection import Selection
from monitor.files.options import NO_COLUMN, FileOptions, UnreadableError
from monitor.files.prices import symbol_columns
from monitor.files.prices.behaviour import Steps
from monitor.files.prices.extreme_columns import ExtremeColumns, extreme_columns
from monitor.files.prices.header import find_header
from monitor.files.prices.price_columns import Prices, named_price, price_columns
from monitor.files.prices.time_columns import time_columns
from monitor.files.tables import headings
from riskcore.arrays import Floats
from riskcore.times import DAY

_ZONE = headings.Words("timezone tz zone")
_NANODOLLARS = {"tsevent", "publisherid"}  # Databento's prices are in billionths


@dataclass(frozen=True, slots=True)
class Layout:
    skip: int  # rows before the data
    header: list[str]
    width: int  # a number beyond it means that a row has slipped
    selection: Selection
    time: list[Column]  # none in a bare list of returns
    symbol: list[Column]
    prices: Prices
    unused: list[Column]
    zone: str | None
    scale: float
    extremes: ExtremeColumns | None  # if asked for; they count as unused, and so sway no guess
    seems_daily: bool


def find_layout(
    grid: Grid,
    separator: str,
    options: FileOptions,
    name: str,
    known: Collection[str],
    extremes: bool = False,
) -> Layout:
    """`name` is the symbol of a table that has none. `known` symbols are those configured."""
    skip, header = find_header(grid)
    rows = [at for at in range(skip, len(grid.rows)) if grid.filled[at].any()]
    if not rows:
        raise UnreadableError("the file has a header but no rows")
    header = header or [""] * grid.width
    selection = Selection(header, options)
    rows = [at for at in rows if selection.keeps(grid.rows[at])] or rows
    time = time_columns(grid.columns(header, rows), options)
    # Notes and repeated headers say nothing of what the columns hold.
    timed = {at for at in rows if time and any(map(str.isdigit, grid.rows[at][time[0].at]))}
    every = grid.columns(header, sorted(timed) or rows)
    time = [every[each.at] for each in time]
    times = _rough_times(time, len(every[0].cells))
    free = [each for each in every if each not in time]
    symbol = _symbol_columns(every, free, times, options)
    free = [each for each in free if each not in symbol]
    steps = Steps.of(times, list(zip(*(each.cells for each in symbol), strict=True)) or None)
    prices = price_columns(every, free, steps, options, bool(symbol), known)
    if len(symbol) == 1 and _is_named_otherwise(symbol[0], options, name, known):
        free, symbol = [*free, *symbol], []
    used = {each.at for each in prices.columns} | selection.columns
    named = [at + 1 for at, heading in enumerate(header) if heading]
    # A last column may lack its heading. A comma in a number, or a missing first heading, differs.
    if separator != "," and time and time[0].heading in headings.TIME:
        named += [each.at + 1 for each in every if each.filled.all()]
    unused = [each for each in free if each.at not in used]
    return Layout(
        skip,
        header,
        max([*(named or [grid.width]), *(each.at + 1 for each in time)]),
        selection,
        time,
        symbol,
        prices,
        unused,
        options.timezone or _stated_zone(time, free),
        options.scale or (1 if options.returns else _scale(prices, header)),
        extreme_columns(prices, unused, steps) if extremes and not options.returns else None,
        _seems_daily(times, steps),
    )


def _seems_daily(times: Floats, steps: Steps) -> bool:
    days = times / (DAY // 1000)
    gaps = days[steps.after] - days[steps.before]
    return bool(np.median(gaps[gaps > 0]) > 0.5 if gaps.any() else (days % 1 == 0).all())


def _rough_times(time: list[Column], count: int) -> Floats:
    """They need only put the rows in order, and show which share a time."""
    if not time:
        return np.arange(count, dtype=float)
    parts = 3 if len(time) > 2 else 1
    days = time[0].times
    if parts == 3:
        year, month, day = (each.values for each in time[:3])
        days = ((year * 12 + month) * 31 + day) * 86_400e6
    if len(time) == parts:
        return days
    clocks = [cell.zfill(max(map(len, time[-1].cells))) for cell in time[-1].cells]
    return days + 1 + np.unique(clocks, return_inverse=True)[1]


def _symbol_columns(
    every: list[Column], free: list[Column], times: Floats, options: FileOptions
) -> list[Column]:
    header = [each.heading for each in every]
    if options.wide or (options.symbol_column == NO_COLUMN and NO_COLUMN not in header):
        return []
    if options.symbol_column is not None:
        chosen = headings.chosen_several(header, options.symbol_column, "symbol_column")
        return [every[at] for at in chosen]
    found = symbol_columns.by_heading(free) if any(header) else symbol_columns.without_header(free)
    if found:
        return [found]
    if options.price_column or options.bid_column:
        return []  # the whole file will show it, with no guess at the price
    price = named_price(free, options)
    levels = [price] if price else [c for c in free[:20] if c.is_numeric and not c.is_whole]
    others = [each for each in free[:50] if each is not price]
    return symbol_columns.by_values(others, times, [each.values for each in levels])[:1]


def _is_named_otherwise(
    column: Column, options: FileOptions, name: str, known: Collection[str]
) -> bool:
    """A column that only may be a symbol, with one value, yields to a name that the user chose."""
    only_hinted = bool(column.heading) and column.heading not in headings.SYMBOL
    preferred = options.name or (name in known and not set(column.distinct) & set(known))
    return bool(
        only_hinted and preferred and not options.symbol_column and len(column.distinct) == 1
    )


def _stated_zone(time: list[Column], free: list[Column]) -> str | None:
    stated = [each.heading for each in time]
    stated += [c.distinct[0] for c in free if c.heading in _ZONE and len(c.distinct) == 1]
    return next(filter(None, map(named_zone, stated)), None)


def _scale(prices: Prices, header: list[str]) -> float:
    """Some vendors write a price as a whole number of ticks, and do not say so."""
    columns = [each for each in prices.columns[:20] if len(each.numbers)]
    if not columns or not all(cell.isdigit() for each in columns for cell in each.distinct):
        return 1
    if set(map(headings.plain_word, header)) >= _NANODOLLARS:
        return 1e-9
    if min(np.median(each.numbers) for each in columns) >= (1e10 if any(header) else 1e5):
        raise UnreadableError(
            f"prices such as {columns[0].distinct[0]} may be fixed-point integers; give their "
            f"unit, as in {option('scale', 0.0001)}, or {option('scale', 1)} if they are as written"
        )
    return 1
