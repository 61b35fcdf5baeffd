"""Why one symbol has two prices at one time, or jumps between two levels."""

import numpy as np
import polars as pl

from monitor.files.advice import option
from monitor.files.columns.grid import Column, Grid, some
from monitor.files.options import NO_COLUMN, FileOptions, UnreadableError
from monitor.files.prices import symbol_columns
from monitor.files.prices.layout import Layout
from monitor.files.prices.rows import RereadError, RowReader
from monitor.files.prices.survey import Step, Survey
from monitor.files.tables import headings
from riskcore.arrays import Floats
from riskcore.times import DAY, format_instant

_NEIGHBOURS = 200  # rows on each side of a fault
_MOST_COMPARED = 50  # columns


def require_one_series(
    reader: RowReader, survey: Survey, symbols: list[str], daily: bool, options: FileOptions
) -> None:
    """Trades may share a time. Closes may not, and nothing may hide a second instrument."""
    layout = reader.layout
    trades = any(
        each.heading in headings.QUANTITY or each.heading.lower() == "size"
        for each in layout.unused
    )
    closes = daily or layout.prices.bars or (survey.is_regular and not trades)
    contradicted = survey.clash if closes and not options.repeats else None
    often = 10 * max(survey.jumps, survey.clashes * bool(survey.span)) > survey.steps
    fault = contradicted or (survey.jump or survey.clash if often else None)
    if fault is None or options.repeats:
        return
    symbol = symbols[fault.code]
    near = _rows_near(reader, symbol, fault)
    parting, differing = _causes(near, layout, fault)
    if parting and not layout.symbol and options.symbol_column is None:
        raise RereadError(symbol_column=str(parting[0].at + 1))
    mixed = bool(parting) or (not layout.symbol and _has_two_levels(near["price"].to_numpy()))
    if not contradicted and (not mixed or options.symbol_column is not None):
        return
    when = format_instant(fault.time).removesuffix(
        "T00:00:00.000Z" if fault.time % DAY == 0 else ""
    )
    first, second = (f"{price:.10g}" for price in fault.prices)
    problem = (
        f"{symbol} has two prices for {when}, {first} and {second}, and {survey.clashes:,} in all"
        if contradicted
        else f"{symbol} jumps between levels, as from {first} to {second} at {when}"
    )
    if not contradicted and not parting:
        raise UnreadableError(
            f"{problem}, as two instruments would; add a column of symbols, "
            f"or give {option('symbol_column', NO_COLUMN)} if it is one"
        )
    if not (causes := parting or differing):
        raise UnreadableError(
            f"{problem}; name a column that tells them apart with {option('symbol_column')}, "
            f"or keep one with {option('repeats', 'first')} or {option('repeats', 'last')}"
        )
    cause = causes[0]
    usual = max(cause.distinct, key=cause.cells.count)
    both = "+".join(each.choice for each in (*layout.symbol, cause))
    raise UnreadableError(
        f"{problem}. The rows differ in {cause.label} ({some(cause.distinct)}); keep one kind, "
        f"as in {option('where', (cause.choice, usual))}, "
        f"or part them with {option('symbol_column', both)}"
    )


def _rows_near(reader: RowReader, symbol: str, fault: Step) -> pl.DataFrame:
    unused = reader.layout.unused[:_MOST_COMPARED]
    distance, near = (pl.col("time") - fault.time // 1000).abs(), pl.DataFrame()
    for frame in reader.frames(beside=unused):
        mine = frame.filter(pl.col("symbol") == symbol)
        near = pl.concat([near, mine]).sort(distance, maintain_order=True).head(2 * _NEIGHBOURS)
    return near.sort("time", maintain_order=True)


def _has_two_levels(prices: Floats) -> bool:
    """Each must move on its own, as a bid and an ask that trades bounce between do not."""
    levels = np.unique(prices)
    if len(levels) < 6 or levels[0] <= 0:
        return False
    gaps = np.diff(np.log(levels))
    cut = int(gaps.argmax()) + 1
    upper = prices >= levels[cut]
    apart = gaps.max() > max(0.02, 10 * np.median(gaps)) and 3 <= cut <= len(levels) - 3
    return bool(apart and 10 * (upper[1:] != upper[:-1]).sum() > max(len(prices), 20))


def _causes(near: pl.DataFrame, layout: Layout, fault: Step) -> tuple[list[Column], list[Column]]:
    """The unused columns that part the rows near a fault into series, and those that differ."""
    unused, width = (
        layout.unused[:_MOST_COMPARED],
        max(len(layout.header), *(c.at + 1 for c in layout.unused), 0),
    )
    cells = [[""] * width for _ in range(len(near))]
    for each in unused:
        for row, cell in zip(cells, near[f"beside {each.at}"], strict=True):
            row[each.at] = cell or ""
    every = Grid(cells, width).columns(layout.header, range(len(cells)))
    columns = [every[each.at] for each in unused]
    times, prices = near["time"].cast(pl.Float64).to_numpy(), near["price"].to_numpy()
    parting = symbol_columns.by_values(columns, times, [prices])
    at_fault = np.flatnonzero(near["time"].to_numpy() == fault.time // 1000)
    differing = [
        each
        for each in columns
        if (each.is_text or each.is_dated or 2 * len(each.distinct) <= len(cells))
        and len({each.cells[row] for row in at_fault}) > 1
    ]
    return parting, sorted(differing, key=lambda each: (not each.is_text, len(each.distinct)))
