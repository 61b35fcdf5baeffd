"""Where a table's data starts, and which column holds what."""

from dataclasses import dataclass
from itertools import chain

import numpy as np
import polars as pl

from monitor.files.dates import looks_like_time
from monitor.files.numbers import MISSING, looks_numeric, parse_numbers
from monitor.files.options import FileOptions, UnreadableError
from monitor.files.tables import headings
from monitor.files.tables.table import plain_word

_CLOCK = r"^\d\d?:\d\d(:\d\d([.,:]\d+)?)?( ?[aApP][mM])?$"
_WIDEST_SPREAD = 0.02


@dataclass(frozen=True, slots=True)
class Layout:
    """Columns are numbered from 0. `prices` is a column for each symbol, or one under None."""

    skip: int  # rows before the data
    header: list[str]
    width: int
    time: list[int]  # joined with a space; none in a bare list of returns
    symbol: int | None
    prices: dict[str | None, int]
    quotes: tuple[int, int] | None = None

    def label(self, column: int) -> str:
        return (self.header[column] if column < len(self.header) else "") or f"column {column + 1}"


class _Cells:
    """What each of the first cells looks like, as [row, column]."""

    def __init__(self, head: list[list[str]]) -> None:
        self.width = max(map(len, head))
        self.rows = [row + [""] * (self.width - len(row)) for row in head]
        texts, shape = pl.Series(list(chain(*self.rows)), dtype=pl.String), (len(head), self.width)
        self.numeric = looks_numeric(texts).to_numpy().reshape(shape)
        self.clock = texts.str.contains(_CLOCK).to_numpy().reshape(shape)
        self.filled = ~texts.str.to_lowercase().is_in([*MISSING, "nan"]).to_numpy().reshape(shape)
        # Reading dates is slow, and a wide table has them near one side.
        edges = [at for at in range(self.width) if at < 20 or at >= self.width - 5]
        sides = pl.Series([row[at] for row in self.rows for at in edges], dtype=pl.String)
        self.dated = np.zeros(shape, np.bool_)
        self.dated[:, edges] = looks_like_time(sides).to_numpy().reshape(len(head), -1)

    def mostly(self, kind: np.ndarray, start: int) -> list[int]:
        return [
            int(at) for at in np.flatnonzero(2 * kind[start:].sum(0) > self.filled[start:].sum(0))
        ]


def find_layout(head: list[list[str]], options: FileOptions) -> Layout:
    cells = _Cells(head)
    skip, header, tickers = _heading(cells)
    if not cells.filled[skip:].any():
        raise UnreadableError("the file has a header but no rows")

    def column(choice: str | None, flag: str, names: list[str]) -> int | None:
        if choice is not None:
            return headings.chosen(header, cells.width, choice, flag)
        return None if tickers else headings.find(header, names)

    time = _time_columns(
        cells, skip, header, column(options.time_column, "--time-column", headings.TIME), options
    )
    numeric = [at for at in cells.mostly(cells.numeric, skip) if at not in time]
    symbol = column(options.symbol_column, "--symbol-column", headings.SYMBOL)
    if not header and symbol is None:
        words = [
            at for at in np.flatnonzero(cells.filled[skip]).tolist() if at not in (*time, *numeric)
        ]
        symbol = words[0] if len(words) == 1 else None
    numeric = [at for at in numeric if at != symbol]
    price = column(
        options.price_column,
        "--price-column",
        headings.RETURN if options.returns else headings.PRICE,
    )
    bid = column(options.bid_column, "--bid-column", headings.BID)
    ask = column(options.ask_column, "--ask-column", headings.ASK)
    quotes = None if bid is None or ask is None or options.price_column else (bid, ask)
    prices: dict[str | None, int] = {} if price is None or options.bid_column else {None: price}
    if tickers and not prices:
        prices = _by_ticker(header, tickers)
    elif not prices and not quotes:
        prices, quotes = _unnamed(cells, skip, header, numeric, symbol)
    width = max(at + 1 for at, name in enumerate(header) if name) if any(header) else cells.width
    return Layout(
        skip, header, max([width, *(at + 1 for at in time)]), time, symbol, prices, quotes
    )


def _heading(cells: _Cells) -> tuple[int, list[str], list[str]]:
    """The rows before the data, the header, and a second header row of tickers if there is one."""
    numbers = (cells.numeric & ~cells.dated).any(axis=1)
    is_data = cells.dated.any(axis=1) & numbers
    first = int((is_data if is_data.any() else numbers).argmax()) if numbers.any() else len(numbers)
    above = [at for at in range(first) if not cells.dated[at].any() and cells.filled[at].any()]
    scores = {at: len(headings.KNOWN & set(map(plain_word, cells.rows[at]))) for at in above}
    needed = min(2, int(cells.filled[min(first, len(numbers) - 1)].sum()))
    full = [
        at
        for at in above
        if cells.filled[at].sum() >= needed - 1
        and (scores[at] or cells.filled[at, 1:].any() or needed < 2)
    ]
    if not full:
        return first, [], []
    for at in full[:-1]:  # as pandas writes two levels of columns
        names = plain_word(cells.rows[at][0]), plain_word(cells.rows[at + 1][0])
        if names in (("price", "ticker"), ("attributes", "symbols"), ("ticker", "price")):
            fields, tickers = (at + 1, at) if names[0] == "ticker" else (at, at + 1)
            index_named = at + 2 < first and not cells.filled[at + 2, 1:].any()
            return at + 2 + index_named, ["", *cells.rows[fields][1:]], cells.rows[tickers]
    row = max(full, key=lambda at: (min(scores[at], 2), cells.filled[at].sum(), at))
    return row + 1, cells.rows[row], []


def _time_columns(
    cells: _Cells, skip: int, header: list[str], named: int | None, options: FileOptions
) -> list[int]:
    dated, clocks = cells.mostly(cells.dated, skip), cells.mostly(cells.clock, skip)
    if named is None or (named in clocks and dated and not options.time_column):
        if not dated:
            if options.returns:
                return []
            raise UnreadableError(
                f"no column of dates in {_shown(header or cells.rows[skip])}; name it with "
                "--time-column, or give --returns for a list of returns"
            )
        named = dated[0]
    first = next((row[named] for row in cells.rows[skip:] if row[named]), "")
    if ":" in first or (first.isdigit() and len(first) > 8):
        return [named]
    clock = clocks[0] if clocks else headings.find(header, headings.CLOCK)
    return [named] if clock is None or clock == named or clock in dated else [named, clock]


def _by_ticker(header: list[str], tickers: list[str]) -> dict[str | None, int]:
    words = [plain_word(heading) for heading in header]
    best = next((name for name in headings.PRICE if name in words), None)
    if best is None:
        raise UnreadableError(f"no closing price in {_shown(header)}; name it with --price-column")
    return {tickers[at]: at for at, word in enumerate(words) if word == best}


def _unnamed(
    cells: _Cells, skip: int, header: list[str], numeric: list[int], symbol: int | None
) -> tuple[dict[str | None, int], tuple[int, int] | None]:
    """The prices of a table in which no heading says "price"."""
    if not header:
        return _by_content(cells, skip, numeric)
    words = [plain_word(heading) for heading in header]
    # A symbol may have no price until long after the first rows.
    blank = [at for at in range(cells.width) if not cells.filled[skip:, at].any()]
    columns = sorted(
        at for at in {*numeric, *blank} if header[at] and words[at] not in headings.NOT_PRICES
    )
    only = words[columns[0]] if len(columns) == 1 else None
    not_a_price = (None, *headings.BID, *headings.ASK, *headings.BAR_PARTS, *headings.RETURN)
    if only not in not_a_price and (symbol is not None or only in headings.VALUE):
        return {None: columns[0]}, None
    named = {words[at] for at in columns}
    bars, returns = len(named & {*headings.BAR_PARTS}) > 1, bool(named & {*headings.RETURN})
    if symbol is not None or not numeric or not columns or bars or returns:
        advice = "give --returns" if returns else "name it with --price-column"
        raise UnreadableError(f"no price column in {_shown(header)}; {advice}")
    prices: dict[str | None, int] = {header[at]: at for at in columns}
    if len(prices) < len(columns):
        raise UnreadableError(f"the header has a symbol twice: {_shown(header)}")
    return prices, None


def _by_content(
    cells: _Cells, skip: int, numeric: list[int]
) -> tuple[dict[str | None, int], tuple[int, int] | None]:
    if len(numeric) == 1:
        return {None: numeric[0]}, None
    rows = [
        row for row, sound in zip(cells.rows, cells.numeric[:, numeric], strict=True) if sound.all()
    ]
    texts = (pl.Series([row[at] for row in rows], dtype=pl.String) for at in numeric[:4])
    values = [
        parse_numbers(each.str.replace(r"^(\d+),(\d+)$", "$1.$2"), ".").to_numpy() for each in texts
    ]
    if len(values) == 4 and rows:
        opening, high, low, close = values
        if ((high >= np.maximum(opening, close)) & (low <= np.minimum(opening, close))).all():
            return {None: numeric[3]}, None
    if len(values) >= 2 and rows:
        bid, ask = values[:2]
        if ((bid <= ask) & (ask - bid <= _WIDEST_SPREAD * ask)).mean() > 0.9 and (bid < ask).any():
            return {}, (numeric[0], numeric[1])
    raise UnreadableError(
        f"there is no header to say which of {_shown(cells.rows[skip])} is the price; "
        "give its number with --price-column"
    )


def _shown(row: list[str]) -> str:
    return repr(",".join(row).rstrip(",")[:120])
