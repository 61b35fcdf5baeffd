"""Tables with a block of columns for each symbol, stacked into one with a symbol column."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate, pairwise

import polars as pl

from monitor.files.columns.grid import Grid, looks_like_ticker
from monitor.files.columns.numbers import MISSING
from monitor.files.options import UnreadableError
from monitor.files.prices.header import find_header, rows_above_data
from monitor.files.tables import headings
from monitor.files.tables.headings import plain_word
from monitor.files.tables.table import HEAD_ROWS, Table, shown

_Blocks = dict[str, dict[str, int]]  # each symbol's column for each heading
_TIME = "Date"
_FIELD = r"(?i:adj\w*[ ._]?close|adjusted|open|high|low|close|price|last|volume|bid|ask)"
_JOINED = (
    re.compile(rf"[('\"]*(?P<field>{_FIELD})[ ._:|,'\"-]+(?P<symbol>.+?)[)'\"]*"),
    re.compile(rf"[('\"]*(?P<symbol>.+?)[ ._:|,'\"-]+(?P<field>{_FIELD})[)'\"]*"),
)


def stacked(table: Table, grid: Grid) -> Table | None:
    """None if the table has no such blocks."""
    skip, header = find_header(grid)
    found = (
        _with_own_dates(grid, skip, header)
        or _under_two_rows(grid)
        or _under_joined_headings(grid, skip, header)
    )
    if not found:
        return None
    skip, blocks = found
    fields = list(dict.fromkeys(field for block in blocks.values() for field in block))
    rows = (
        [symbol, *(row[block[field]] if field in block else "" for field in fields)]
        for symbol, block in blocks.items()
        for at, row in enumerate(grid.rows[skip:], skip)
        if any(grid.filled[at, column] for column in list(block.values())[1:])
    )
    head = [["Symbol", *fields], *(row for _, row in zip(range(HEAD_ROWS), rows, strict=False))]

    def chunks(_: int) -> Iterator[pl.DataFrame]:
        for chunk in table.chunks(skip):
            source = chunk.get_columns()
            absent = source[0].clear(len(chunk))
            symbols = pl.Series(list(blocks)).gather(
                pl.int_range(len(blocks) * len(chunk), eager=True) // max(len(chunk), 1)
            )
            columns = [
                pl.concat([source[b[field]] if field in b else absent for b in blocks.values()])
                for field in fields
            ]
            parts = [symbols, *columns, symbols.clear(len(symbols))]
            long = pl.DataFrame({str(at): part for at, part in enumerate(parts)})
            cells = pl.nth(range(2, len(fields) + 1)).str.strip_chars().str.to_lowercase()
            yield long.filter(pl.any_horizontal(~cells.is_in(MISSING)))

    kind = f"{table.kind}, with columns for each symbol"
    return replace(table, kind=kind, head=head, chunks=chunks, whole_lines=None)


def _with_own_dates(grid: Grid, skip: int, header: list[str]) -> tuple[int, _Blocks] | None:
    """Date, price, date, price, as a spreadsheet's data functions write them."""
    columns = grid.columns(header, range(skip, len(grid.rows)))
    first = next((c for c in columns[:3] if c.is_dated or c.heading in headings.TIME), None)
    if first is None or not header:
        return None
    stem = plain_word(first.heading).rstrip("0123456789")
    titled = first.heading not in headings.TIME and not header[(first.at + 1) % len(header)]
    starts = [
        each.at
        for each, after in pairwise(columns)
        if (
            each.heading and not after.heading
            if titled
            else plain_word(each.heading).rstrip("0123456789") == stem
        )
        and (after.is_numeric or after.is_empty)
        and (each.is_dated or (stem and each.heading and not each.is_numeric))
    ]
    if len(starts) < 2 or starts[0] != first.at:
        return None
    titles = [row for row in grid.rows[: skip - 1] if any(row)][::-1]
    blocks: _Blocks = {}
    for start, end in pairwise([*starts, grid.width]):
        block = {header[at]: at for at in range(start + 1, end) if header[at]}
        if titled:
            symbol, block = header[start], {"Price": start + 1}
        elif len(block) == 1 and not any(map(_is_field, block)):
            symbol, block = next(iter(block)), {"Price": next(iter(block.values()))}
        else:
            named = (row for row in titles if any(row[starts[1] :]))
            symbol = next(filter(None, next(named, [])[start:end]), "")
        if not symbol or symbol in blocks:
            raise UnreadableError(
                f"it has several columns of dates, {shown(header)}; "
                "put each one's symbol in the row above"
            )
        blocks[symbol] = {_TIME: start} | block
    return skip, blocks


def _under_two_rows(grid: Grid) -> tuple[int, _Blocks] | None:
    """A row of fields and a row of symbols, in either order, as pandas writes them."""
    first, above = rows_above_data(grid)
    above = [at for at in above if at < first]
    index_named = bool(above) and not grid.filled[above[-1], 1:].any()
    rows = [at for at in above if grid.filled[at, 1:].any()]
    if len(rows) < 2 or first >= len(grid.rows) or not grid.dated[first, 0]:
        return None
    levels = {plain_word(grid.rows[at][0]) for at in rows[-2:]}
    by_pandas = index_named or levels in ({"price", "ticker"}, {"attributes", "symbols"})
    upper, lower = (_unmerged(grid.rows[at][1:]) for at in rows[-2:])
    fields, symbols = sorted((upper, lower), key=lambda row: -sum(map(_is_field, row)))
    used = [at for at in range(grid.width - 1) if grid.filled[rows[-2:], at + 1].any()]
    pairs = {(symbols[at], fields[at]): at + 1 for at in used if symbols[at] and fields[at]}
    prices = {symbol for symbol, field in pairs if _is_price(field)}
    repeated = len({field for _, field in pairs}) < len(pairs)
    if len(pairs) < len(used) or not prices or not (by_pandas or (len(prices) > 1 and repeated)):
        return None
    return max(rows[-1], above[-1]) + 1, _grouped(pairs, 0)


def _under_joined_headings(grid: Grid, skip: int, header: list[str]) -> tuple[int, _Blocks] | None:
    """Such as AAPL.Open, AAPL.Close, MSFT.Open and MSFT.Close."""
    pairs, others = {}, []
    for at, heading in enumerate(header):
        bare = headings.unnumbered(heading[:100])
        found = next(filter(None, (form.fullmatch(bare) for form in _JOINED)), None)
        if found and looks_like_ticker(found["symbol"]) and not _is_field(found["symbol"]):
            pairs[found["symbol"], found["field"]] = at
        elif grid.filled[skip:, at].any():
            others.append(at)
    if len(others) != 1 or len({field for _, field in pairs}) < 2:
        return None
    return skip, _grouped(pairs, others[0])


def _unmerged(cells: list[str]) -> list[str]:
    """A merged cell has its text in the first column that it covers."""
    texts: Iterator[str] = accumulate(cells, lambda before, cell: cell or before)
    return list(texts)


def _grouped(pairs: dict[tuple[str, str], int], time: int) -> _Blocks:
    blocks: _Blocks = {}
    for (symbol, field), at in pairs.items():
        blocks.setdefault(symbol, {_TIME: time})[field] = at
    return blocks


def _is_price(heading: str) -> bool:
    return any(
        each.suggested_by(heading) for each in (headings.PRICE, headings.CLOSE, headings.BID)
    )


def _is_field(heading: str) -> bool:
    kinds = headings.BAR_PARTS, headings.SIZE, headings.ASK
    return _is_price(heading) or any(heading in each for each in kinds) or heading == "ADJ"
