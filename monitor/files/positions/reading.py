"""A book's positions from a file. No holding may be skipped: one fault refuses the file."""

import io
from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl

from monitor.errors import InputError
from monitor.files.advice import Spelling, as_flag, option
from monitor.files.columns.grid import Grid, looks_like_ticker, not_used, some, spelled_alike
from monitor.files.columns.numbers import parse_numbers
from monitor.files.columns.selection import Selection
from monitor.files.options import PositionOptions, UnreadableError
from monitor.files.positions import netting, words
from monitor.files.positions.clutter import NO_SYMBOL
from monitor.files.positions.layout import Layout, find_layout, holds_dates, is_currency
from monitor.files.positions.rows import LeftOut, Lot, LotReader
from monitor.files.positions.sections import Section, filled, find_sections, has_number
from monitor.files.tables.containers import naming, tables_in
from monitor.files.tables.table import Line, Table
from riskcore.books.ledger import net
from riskcore.books.settings import check_positions
from riskcore.errors import SettingsError

LARGEST_FILE = 8 * 2**20

_MOST_ROWS = 200_000
_MOST_CELLS = 4_000_000
_CURRENCY_SIGNS = {"$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY"}
_DEFAULTS = PositionOptions()


@dataclass
class Holdings:
    positions: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # what was understood, and what was left out
    # Of the symbols for which the file states them.
    currencies: dict[str, str] = field(default_factory=dict)
    multipliers: dict[str, float] = field(default_factory=dict)


def read_positions(
    path: Path, options: PositionOptions = _DEFAULTS, spelling: Spelling = as_flag
) -> Holdings:
    with naming(str(path)), path.open("rb") as file:
        content = file.read(LARGEST_FILE + 1)
    return parse_positions(content, str(path), options, spelling)


def parse_positions(
    content: bytes, name: str, options: PositionOptions = _DEFAULTS, spelling: Spelling = as_flag
) -> Holdings:
    if len(content) > LARGEST_FILE:
        raise InputError(f"{name}: a file of positions is at most {LARGEST_FILE >> 20} MiB")
    with naming(name, spelling):
        (_, table), *others = tables_in(lambda: io.BytesIO(content), name, options)
        if others:
            raise UnreadableError("the archive has more than one file")
        holdings = _read(table(), options)
    return replace(holdings, notes=[f"{name}: {note}" for note in holdings.notes])


def _read(table: Table, options: PositionOptions) -> Holdings:
    sections, others = find_sections(_lines(table), options)
    holdings, left_out, understood = Holdings(), LeftOut(), []
    lots: list[Lot] = []
    for section in sections:
        found, how = _read_section(section, table, options, holdings, left_out)
        held = {lot.symbol: lot for lot in lots}
        if not options.add_up and (again := next((n for n in found if n.symbol in held), None)):
            raise UnreadableError(
                f"{again.symbol} is in two tables, at lines {held[again.symbol].line} and "
                f"{again.line}; choose one, as in {option('section', str(section.start))}, "
                f"or give {option('add_up', True)}"
            )
        lots += found
        understood.append("; ".join(how))
    if len(left_out.get(NO_SYMBOL, ())) > len(lots):
        raise UnreadableError(
            f"most rows have no symbol; name its column with {option('symbol_column')}"
        )
    if not lots and "not chosen" in left_out:
        raise UnreadableError(f"no row is left by {option('where' if options.where else 'skip')}")
    table.require_certain(lot.symbol for lot in lots)
    for lot in lots:
        try:
            check_positions({lot.symbol: lot.quantity})
        except SettingsError as error:
            raise UnreadableError(f"line {lot.line}: {error}") from None
    groups = netting.by_symbol(lots)
    holdings.positions = {s: net([lot.quantity for lot in group]) for s, group in groups.items()}
    shorts = sum(quantity < 0 for quantity in holdings.positions.values())
    how = [table.kind, " | ".join(list(dict.fromkeys(understood))[:5])]
    holdings.notes = [
        f"{len(groups):,} position(s), {shorts:,} short, from {len(lots):,} row(s) "
        f"({'; '.join(how)})"
    ]
    parts = [
        f"line{'s' * (len(lines) > 1)} {some([str(line) for line in lines], 5)} ({reason})"
        for reason, lines in left_out.items()
        if lines
    ]
    parts += [f"other tables: {some([each.place for each in others], 8)}"] * bool(others)
    holdings.notes += [f"left out {'; '.join(parts)}"] * bool(parts) + spelled_alike(groups)
    return holdings


def _lines(table: Table) -> list[Line]:
    lines, cells = [], 0
    for line in table.lines():
        lines.append(line)
        if len(lines) > _MOST_ROWS + 1 or (cells := cells + len(line[1])) > _MOST_CELLS:
            raise _too_large()
    rows = [cells for _, cells in lines if any(cells)]
    # One row of quantities under their symbols, as a JSON object gives them.
    if (
        len(rows) == 2
        and all(map(looks_like_ticker, rows[0]))
        and all(has_number([c]) for c in rows[1])
        and not has_number(rows[0])
    ):
        return [(2, list(pair)) for pair in zip(*rows, strict=False)]
    return lines


def _too_large() -> UnreadableError:
    return UnreadableError(
        f"a file of positions has at most {_MOST_ROWS:,} rows and {_MOST_CELLS:,} cells"
    )


def _read_section(
    section: Section, table: Table, options: PositionOptions, holdings: Holdings, left_out: LeftOut
) -> tuple[list[Lot], list[str]]:
    width = max([len(section.header), *(len(cells) for _, cells in section.rows)])
    if width * len(section.rows) > _MOST_CELLS:
        raise _too_large()
    header = section.header or [""] * width
    selection, rows = Selection(header, options), []
    for line, cells in section.rows:
        if selection.keeps(padded := cells + [""] * (width - len(cells))):
            rows.append((line, padded))
        else:
            left_out.setdefault("not chosen", []).append(line)
    figures = [cells for _, cells in rows if len(filled(cells)) > 1 and has_number(cells)]
    columns = Grid(figures, width).columns(header, range(len(figures)))[: len(header)]
    layout = find_layout(columns, options)
    reader = LotReader(replace(section, rows=rows), layout, options, table.separator)
    lots, level = netting.without_details(list(reader.lots(left_out)), layout, left_out)
    netting.require_own_symbols(lots, layout)
    netting.require_held(lots, layout, selection.columns)
    netting.require_one_book(lots, layout, options, selection.columns)
    _note_terms(lots, layout, reader.mark, holdings)
    unused = [
        each for each in layout.others if each is not level and each.at not in selection.columns
    ]
    return lots, [
        *_understood(layout),
        *["decimal comma"] * (reader.mark == ","),
        *not_used(unused),
        *_side_in_doubt(lots, layout),
    ]


def _understood(layout: Layout) -> list[str]:
    quantity = layout.quantity.label + (f" less {layout.short.label}" if layout.short else "")
    if layout.quantity.heading in words.LOTS:
        quantity += ", in lots, so each instrument needs its multiplier"
    return [
        f"symbol from {' and '.join(each.label for each in layout.symbol)}",
        f"quantity from {quantity}",
        *([f"side from {layout.side.label}"] if layout.side else []),
    ]


def _currency(cell: str) -> str | None:
    return cell if is_currency(cell) else _CURRENCY_SIGNS.get(cell)


def _side_in_doubt(lots: list[Lot], layout: Layout) -> list[str]:
    """In a language that the reader does not know, two words may be long and short."""
    if layout.side or any(lot.quantity < 0 for lot in lots):
        return []
    pairs = (c for c in layout.others if len(c.distinct) == 2 < len(lots) and c.filled.all())
    return [
        f"if {column.label} is the side, give {option('side_column', column.choice)} "
        f"and {option('short')}"
        for column in pairs
        if column.is_text and not any(map(_currency, column.distinct))
    ][:1]


def _note_terms(lots: list[Lot], layout: Layout, mark: str, holdings: Holdings) -> None:
    money = [c for c in layout.others if c.distinct and all(map(_currency, c.distinct))]
    # A column of one currency beside a column of several is the account's own.
    for column in sorted(money, key=lambda each: -len(each.distinct))[:1]:
        stated = ((lot.symbol, lot.cells[column.at]) for lot in lots)
        holdings.currencies |= {
            symbol: code for symbol, cell in stated if (code := _currency(cell))
        }
    for column in (
        c for c in layout.others if c.heading in words.MULTIPLIER and not holds_dates(c)
    ):
        sizes = parse_numbers(pl.Series([n.cells[column.at] for n in lots], dtype=pl.String), mark)
        holdings.multipliers |= {
            lot.symbol: size
            for lot, size in zip(lots, sizes, strict=True)
            if 0 < (size or 0) < 1e15
        }
