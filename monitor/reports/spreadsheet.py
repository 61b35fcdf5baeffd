"""CSV files that a spreadsheet opens without running or rewriting anything in them."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path

from monitor.reports.destination import write_atomically

Cell = str | float | bool | None

# Some spreadsheets skip leading space, and take the full-width signs for the plain ones.
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NUMBER = re.compile(r"\s*(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?\s*")


def as_text(cell: str) -> str:
    """A leading apostrophe stops a spreadsheet from running a formula, or reading 007 as 7."""
    return f"'{cell}" if _FORMULA.match(cell) or _NUMBER.fullmatch(cell) else cell


def write_csv(path: Path, headings: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """A string is text, whatever it looks like. A missing figure is an empty cell."""
    write_atomically(path, (",".join(map(_written, row)) + "\n" for row in chain([headings], rows)))


def _written(cell: Cell) -> str:
    if isinstance(cell, bool):
        return "true" if cell else "false"
    if isinstance(cell, str):
        # In some countries a semicolon begins a new cell, which could be a formula.
        text = as_text(cell).replace('"', '""')
        return f'"{text}"' if re.search(r'[",;\t\r\n]', text) else text
    return str(cell) if cell is not None and math.isfinite(cell) else ""
