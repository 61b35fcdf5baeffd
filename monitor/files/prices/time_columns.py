"""Which columns hold the time. Ids, volumes and fixed-point prices can look like epochs."""

import re
import time

import numpy as np

from monitor.files.advice import option
from monitor.files.columns.grid import Column
from monitor.files.options import FileOptions, UnreadableError
from monitor.files.tables import headings
from monitor.files.tables.table import shown

_DAY = 86_400e6  # microseconds, like all times here
_YEAR_1900, _YEAR_1980 = -25_567 * _DAY, 3652 * _DAY
_NO_TIME = headings.IDENTIFIER, headings.SIZE, headings.PRICE, headings.CLOSE, headings.SYMBOL


def time_columns(columns: list[Column], options: FileOptions) -> list[Column]:
    """One column; a date and a clock; or a year, a month and a day, with or without a clock."""
    if options.time_column is not None:
        header = [each.heading for each in columns]
        named = headings.chosen_several(header, options.time_column, "time_column")
        found = [columns[at] for at in named]
    else:
        found = _by_heading(columns) or _in_parts(columns) or _by_values(columns)
    if not found and not options.returns:
        row = [each.heading or next(iter(each.cells), "") for each in columns]
        raise UnreadableError(
            f"no column of dates in {shown(row)}; name it with {option('time_column')}, "
            f"or give {option('returns', True)} for a list of returns"
        )
    if len(found) not in (1, 3):
        return found
    written = found[0].distinct[:20]
    timed = [cell for cell in written if ":" in cell or (cell.isdigit() and len(cell) > 8)]
    if any(not re.search(r"[ T]00:00(:00)?$", cell) for cell in timed):
        return found
    clocks = [each for each in columns if each not in found and _is_clock(each)]
    return found + sorted(clocks, key=lambda each: headings.CLOCK.rank(each.heading))[:1]


def _is_clock(column: Column) -> bool:
    if column.is_clock or column.is_empty or not headings.CLOCK.suggested_by(column.heading):
        return column.is_clock
    if all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", cell) for cell in column.distinct):
        return False
    width = clock_digits(column)
    cells = (cell.zfill(width) for cell in column.distinct)
    if all(re.fullmatch(r"[0-2]\d[0-5]\d([0-5]\d(\d{3})?)?", cell) for cell in cells):
        return True
    in_spreadsheet = column.distinct[0].startswith("1899-12-3")
    return column.heading in headings.CLOCK and (in_spreadsheet or not column.is_dated)


def clock_digits(column: Column) -> int:
    """A time such as 93000 has lost its first zero."""
    longest = max(map(len, column.distinct), default=0)
    return 4 if longest <= 4 else 6 if longest <= 6 else 9


def _by_heading(columns: list[Column]) -> list[Column]:
    named = [each for each in columns if each.heading in headings.TIME]
    named.sort(key=lambda each: headings.TIME.rank(each.heading))
    sound = [each for each in named if _holds_times(each)]
    if len(sound) > 1 and headings.TIME.rank(sound[0].heading) == headings.TIME.rank(
        sound[1].heading
    ):
        raise UnreadableError(
            f"the header has the column {sound[0].heading!r} twice; "
            f"number one, as in {option('time_column', str(sound[0].at + 1))}"
        )
    if not sound and not any(each.is_dated for each in columns) and not _in_parts(columns):
        return [each for each in named if not each.is_clock][:1]  # its rows will say what is wrong
    # When the file was made, beside when each price was.
    varied = [each for each in sound if len(each.distinct) > 1]
    return (varied or sound)[:1]


def _in_parts(columns: list[Column]) -> list[Column]:
    parts = [
        next((each for each in columns if each.heading in part and each.is_whole), None)
        for part in headings.CALENDAR
    ]
    return [each for each in parts if each] if all(parts) else []


def _by_values(columns: list[Column]) -> list[Column]:
    dated = [c for c in columns if c.is_dated and _holds_times(c) and not _is_clock(c)]
    hinted = [each for each in dated if headings.TIME.suggested_by(each.heading)]
    others = [each for each in dated if not headings.OTHER_DATE.suggested_by(each.heading)]
    spelled = [each for each in others if not each.is_numeric]
    bare = [each for each in others if _runs_like_a_clock(each)]
    # A count that has reached a billion reads as seconds, but none reaches a trillion by ones.
    fine = [each for each in bare if not 1e8 <= np.median(each.numbers) < 1e11]
    candidates = hinted or spelled or fine or bare
    candidates = [each for each in candidates if len(each.distinct) > 1] or candidates
    for other in candidates[1:]:
        gaps = np.abs(other.times - candidates[0].times)
        steady = np.nanmax(gaps, initial=0) - np.nanmin(gaps, initial=np.inf) <= 4 * _DAY
        if not steady or np.nanmax(gaps, initial=0) > 31 * _DAY:
            choices = (option("time_column", each.choice) for each in (candidates[0], other))
            raise UnreadableError(
                f"both {candidates[0].label} and {other.label} may be the time; "
                f"give {' or '.join(choices)}"
            )
    return candidates[:1]


def _holds_times(column: Column) -> bool:
    if column.is_dated and not column.is_numeric:
        return not column.distinct[0].startswith("1899-12-3")
    return not column.is_clock and _share_from(column, _YEAR_1900) > 0.5


def _runs_like_a_clock(column: Column) -> bool:
    named_otherwise = any(each.suggested_by(column.heading) for each in _NO_TIME)
    if not column.is_numeric or (named_otherwise and column.heading != "index"):  # as pandas has it
        return False
    if np.median(column.numbers) < 1e8:  # such as 20240131
        return True
    steps = np.diff(column.times[np.isfinite(column.times)])
    against = min((steps > 0).sum(), (steps < 0).sum())
    return _share_from(column, _YEAR_1980) > 0.9 and against <= len(steps) // 4


def _share_from(column: Column, earliest: float) -> float:
    plausible = (column.times >= earliest) & (column.times < time.time() * 1e6 + 2 * _DAY)
    return float(plausible.sum() / max(column.filled.sum(), 1))
