"""Which column tells one instrument's rows from another's."""

from collections.abc import Sequence

import numpy as np

from monitor.files.columns.grid import Column, looks_like_ticker
from monitor.files.columns.sides import sign_of
from monitor.files.prices.behaviour import Steps
from monitor.files.tables import headings
from riskcore.arrays import Floats

_DAY = 86_400e6
_PLAIN_MOVE = 0.005  # from row to row, one instrument's ticks move less than this on average


def by_heading(columns: Sequence[Column]) -> Column | None:
    named = [c for c in columns if c.heading in headings.SYMBOL and _holds_codes(c)]
    if named:
        return min(named, key=lambda each: (each.is_empty, headings.SYMBOL.rank(each.heading)))
    hinted = [
        each
        for each in columns
        if headings.SYMBOL.suggested_by(each.heading) and _holds_codes(each) and each.filled.all()
    ]
    return min(hinted, key=_unlike_tickers, default=None)


def without_header(columns: Sequence[Column]) -> Column | None:
    words = [c for c in columns if _is_label(c) and c.is_text and max(map(len, c.distinct)) > 1]
    return words[0] if len(words) == 1 else None


def by_values(columns: Sequence[Column], times: Floats, prices: Sequence[Floats]) -> list[Column]:
    """Those that part the rows into series, best first. `prices` are columns that may be one."""
    labels = [each for each in columns if _is_label(each) and len(each.distinct) > 1]
    parting = [
        each
        for each in labels
        if _parts_times(each, times) or any(_parts_levels(each, times, p) for p in prices)
    ]
    return sorted(parting, key=lambda each: (len(each.distinct), _unlike_tickers(each)))


def _holds_codes(column: Column) -> bool:
    return column.is_empty or column.is_text or column.is_whole


def _is_label(column: Column) -> bool:
    if column.is_empty or column.is_clock or (column.is_dated and not column.is_numeric):
        return False
    if all(sign_of(c) is not None or c.lower() in ("true", "false") for c in column.distinct):
        return False
    if column.is_text:
        return True
    return (
        column.is_whole
        and not headings.SIZE.suggested_by(column.heading)
        and all(cell.isdigit() for cell in column.distinct)
    )


def _unlike_tickers(column: Column) -> tuple[bool, bool, bool, int]:
    cells = column.distinct
    isin = all(len(cell) == 12 for cell in cells)
    return not all(map(looks_like_ticker, cells)), isin, column.is_numeric, column.at


def _parts_times(column: Column, times: Floats) -> bool:
    """Times repeat, and not within any of its values."""
    known = np.isfinite(times)
    cells = [cell for cell, kept in zip(column.cells, known, strict=True) if kept]
    moments, count = len(set(times[known])), len(set(cells))
    repeats = len(cells) - moments
    if repeats < 1 or len(cells) - len(set(zip(times[known], cells, strict=True))) > repeats // 10:
        return False
    daily = (times[known] % _DAY == 0).all()
    if moments == 1:
        return bool(daily and (column.is_text or len(set(map(len, cells))) == 1 < len(cells[0])))
    # Most values recur, as symbols do and ids do not; shorter bars must form a full panel too.
    recurs = count <= (0.75 if column.is_text else 0.5) * len(cells)
    return recurs and 4 * repeats >= len(cells) and (daily or len(cells) > 0.7 * moments * count)


def _parts_levels(column: Column, times: Floats, prices: Floats) -> bool:
    """Prices jump back and forth between levels, and not within any of its values."""
    together = Steps.of(times)
    overall, within = together.moves(prices), Steps.of(times, column.cells).moves(prices)
    changes = sum(
        column.cells[a] != column.cells[b]
        for a, b in zip(together.before, together.after, strict=True)
    )
    interleaved = changes >= len(column.distinct) and 2 * len(within) >= len(overall) > 0
    return bool(
        interleaved
        and overall.mean() > _PLAIN_MOVE
        and within.mean() < min(0.2 * overall.mean(), 0.05)
    )
