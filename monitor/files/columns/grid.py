"""Some rows of a table, and what each cell and column of them looks like."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain
from typing import get_args
from unicodedata import normalize

import numpy as np
import polars as pl

from monitor.files.columns.dates import looks_like_time, parse_instants
from monitor.files.columns.numbers import MISSING, looks_numeric, parse_numbers
from monitor.files.options import DateOrder
from riskcore.arrays import Flags, Floats

_CLOCK = r"^\d\d?:\d\d(:\d\d([.,:]\d+)?)?( ?[aApP][mM])?( [A-Z]{2,4})?$"
_TICKER = re.compile(r"[\^./$@]?[A-Z0-9][A-Z0-9.:=/_&!*-]{0,23}( [A-Z])?")
_NARROW = 100  # columns
_MOST_NAMED = 12


class Grid:
    """Its arrays are [row, column]."""

    def __init__(self, rows: Sequence[list[str]], width: int = 0) -> None:
        self.width = max(width, *map(len, rows), 1)
        self.rows = [row + [""] * (self.width - len(row)) for row in rows]
        self._texts = pl.Series(list(chain(*self.rows)), dtype=pl.String)
        self.numeric = self._shaped(looks_numeric(self._texts))
        self.filled = ~self._shaped(self._texts.str.to_lowercase().is_in([*MISSING, "nan"]))

    @cached_property
    def clock(self) -> Flags:
        return self._shaped(self._texts.str.contains(_CLOCK))

    @cached_property
    def dated(self) -> Flags:
        # Reading dates is slow, and a wide table has them near one side.
        edges = [at for at in range(self.width) if at < _NARROW or at >= self.width - 5]
        sides = pl.Series([row[at] for row in self.rows for at in edges], dtype=pl.String)
        distinct, dated = sides.unique(), np.zeros(self.filled.shape, np.bool_)
        found = sides.is_in(distinct.filter(looks_like_time(distinct)).implode())
        dated[:, edges] = found.to_numpy().reshape(len(self.rows), len(edges))
        return dated

    @cached_property
    def values(self) -> Floats:
        """Good enough to tell what a column is. Each takes the mark that fits more of it."""
        dot, comma = (
            parse_numbers(self._texts, mark).to_numpy().reshape(self.filled.shape) for mark in ".,"
        )
        lead = np.isfinite(dot).sum(0) - np.isfinite(comma).sum(0)
        values = np.where((lead < 0) | ((lead == 0) & (np.sign(lead).sum() < 0)), comma, dot)
        return np.where(np.abs(values) < 1e30, values, np.nan)

    def columns(self, header: Sequence[str], rows: Iterable[int]) -> list["Column"]:
        names, chosen = [*header, *[""] * self.width], list(rows)
        return [Column(self, at, names[at], chosen) for at in range(self.width)]

    def _shaped(self, flags: pl.Series) -> Flags:
        return flags.to_numpy().reshape(len(self.rows), self.width)


class Column:
    def __init__(self, grid: Grid, at: int, heading: str, rows: list[int]) -> None:
        self._grid, self._rows = grid, rows
        self.at = at
        self.heading = heading
        self.label = heading[:60] or f"column {at + 1}"
        self.choice = heading or str(at + 1)  # how a user can name it

    @cached_property
    def cells(self) -> list[str]:
        return [self._grid.rows[row][self.at] for row in self._rows]

    @cached_property
    def filled(self) -> Flags:
        return self._grid.filled[self._rows, self.at]

    @cached_property
    def distinct(self) -> list[str]:
        return list(
            dict.fromkeys(c for c, kept in zip(self.cells, self.filled, strict=True) if kept)
        )

    @cached_property
    def values(self) -> Floats:
        """NaN where a cell is no number."""
        return self._grid.values[self._rows, self.at]

    @cached_property
    def numbers(self) -> Floats:
        return self.values[np.isfinite(self.values)]

    @cached_property
    def times(self) -> Floats:
        """In microseconds, or NaN. Where day and month are in doubt, they are taken in order."""
        texts, readings = pl.Series(self.cells, dtype=pl.String), []
        in_doubt = texts.str.contains(r"^\D*\d\d?[-/. ]+\d\d?[-/. ]").any()
        for order in get_args(DateOrder)[: 3 if in_doubt else 1]:
            read = parse_instants(texts, order, "UTC").microseconds
            readings.append(read.cast(pl.Float64).to_numpy())
        return min(readings, key=lambda t: (np.isnan(t).sum(), np.nansum(np.abs(np.diff(t)))))

    @property
    def is_empty(self) -> bool:
        return not self.filled.any()

    @cached_property
    def is_numeric(self) -> bool:
        return self._mostly(self._grid.numeric)

    @property
    def is_dated(self) -> bool:
        return self._mostly(self._grid.dated)

    @property
    def is_clock(self) -> bool:
        return self._mostly(self._grid.clock)

    @property
    def is_whole(self) -> bool:
        return self.is_numeric and bool((self.numbers % 1 == 0).all())

    @property
    def is_text(self) -> bool:
        """Words or codes, of which some may be all digits."""
        words = self.filled & ~self._grid.numeric[self._rows, self.at]
        some = 4 * words.sum() >= self.filled.sum() > 0 and not (self.numbers % 1).any()
        return bool(some or (words.any() and not self.is_numeric))

    def _mostly(self, kind: Flags) -> bool:
        return bool(2 * kind[self._rows, self.at].sum() > self.filled.sum())


def looks_like_ticker(text: str) -> bool:
    return _TICKER.fullmatch(text) is not None


def some(names: Sequence[str], most: int = 4) -> str:
    rest = len(names) - most
    return ", ".join(name[:160] for name in names[:most]) + f" and {rest:,} more" * (rest > 0)


def spelled_alike(symbols: Iterable[str]) -> list[str]:
    """As a part of a note. Case can matter, as in BCPC and BCpC, so they are not joined."""
    seen: dict[str, str] = {}
    pairs = [
        f"{first} and {symbol}"
        for symbol in symbols
        if (first := seen.setdefault(normalize("NFKC", symbol).casefold().rstrip("."), symbol))
        != symbol
    ]
    return [f"spelled alike, and read as different symbols: {some(pairs)}"] * bool(pairs)


def not_used(columns: Iterable[Column]) -> list[str]:
    """As a part of a note. Those of a few words come first and show them, since they may matter."""
    unused = [each for each in columns if not each.is_empty]
    labels = [each for each in unused if each.is_text]
    names = [
        f"{c.label} ({some([cell[:24] for cell in c.distinct])})"
        if len(c.distinct) < 4
        else c.label
        for c in labels
    ]
    names += [each.label for each in unused if not each.is_text]
    return [f"not used: {some(names, max(_MOST_NAMED, min(len(labels), 50)))}"] if names else []
