"""The tables within a statement, and which of them hold its positions."""

import re
from dataclasses import dataclass, field

from monitor.files.advice import option
from monitor.files.columns.grid import looks_like_ticker, some
from monitor.files.columns.numbers import MISSING
from monitor.files.columns.sides import sign_of
from monitor.files.options import PositionOptions, UnreadableError
from monitor.files.positions import words
from monitor.files.tables import headings
from monitor.files.tables.table import Line

_MOST_SECTIONS = 200
_NUMBER = re.compile(r"[^\w]*(?:[A-Z]{1,3}[$ ])?\d[\d\W]*(?:[eE][+-]?\d+|\s?\w{1,3}\.?)?")


@dataclass
class Section:
    title: str
    header: list[str]  # empty if there is none
    start: int  # its first line
    rows: list[Line] = field(default_factory=list)

    @property
    def place(self) -> str:
        return f"{self.title[:60]!r}" if self.title else f"the table at line {self.start}"


def find_sections(
    lines: list[Line], options: PositionOptions
) -> tuple[list[Section], list[Section]]:
    """Those to read, and the other tables."""
    sections = _split(lines, options)
    named = [each for each in sections if _names_holdings(each.header, options)]
    if options.section:
        chosen = [each for name in options.section for each in _called(name, sections)]
    elif named:
        chosen = _of_positions(named, options)
    else:
        chosen = [max(sections, key=_size)]
        chosen = [each for each in sections if each.header == chosen[0].header]
        chosen = _of_positions(chosen, options)
    kept = set(map(id, chosen))
    return (
        [each for each in sections if id(each) in kept],
        [each for each in sections if id(each) not in kept and each.header and each.rows],
    )


def filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell.lower() not in MISSING]


def has_number(cells: list[str]) -> bool:
    return any(_NUMBER.fullmatch(cell[:60]) for cell in cells)


def _size(section: Section) -> int:
    return sum(len(filled(cells)) for _, cells in section.rows if has_number(cells))


def _split(lines: list[Line], options: PositionOptions) -> list[Section]:
    sections, is_holdings = [Section("", [], 1)], False
    for at, (number, cells) in enumerate(lines):
        current = sections[-1]
        if len(filled(cells)) > 1 and not has_number(cells):
            names_holdings = _names_holdings(cells, options)
            if names_holdings or _starts_another(lines, at, current, is_holdings):
                sections.append(Section(_title(current, lines, at), cells, number))
                is_holdings = names_holdings
                if len(sections) > _MOST_SECTIONS:
                    raise UnreadableError(f"it has more than {_MOST_SECTIONS} tables")
                continue
        if any(cells):
            current.rows.append((number, cells))
    return sections


def _names_holdings(cells: list[str], options: PositionOptions) -> bool:
    cells = [cell for cell in cells[:200] if 0 < len(cell) < 60]
    symbols = {
        cell
        for cell in cells
        if headings.SYMBOL.suggested_by(cell)
        or words.NAME.suggested_by(cell)
        or cell == options.symbol_column
    }
    return bool(symbols) and any(
        headings.QUANTITY.suggested_by(cell)
        or words.AMOUNT.suggested_by(cell)
        or cell in words.LONG
        or cell == options.quantity_column
        for cell in cells
        if {cell} != symbols
    )


def _starts_another(lines: list[Line], at: int, current: Section, is_holdings: bool) -> bool:
    """A row of words over a row of figures, unless it may be a position that lacks its own."""
    cells = lines[at][1]
    after = next((row for _, row in lines[at + 1 : at + 4] if len(filled(row)) > 1), [])
    if cells[1:2] == ["Header"] == current.header[1:2]:
        return True
    if not has_number(after) or 2 * len(filled(cells)) < len(filled(after)):
        return False
    if not current.header:
        return len(filled(cells)) >= max(
            (len(filled(row)) for _, row in current.rows[-3:]), default=0
        ) or _after_break(lines, at)
    few = len(filled(cells)) < 3
    if (
        is_holdings
        and few + (len(cells) == len(current.header)) + any(map(looks_like_ticker, cells[:2])) > 1
    ):
        return False
    return cells == current.header or _after_break(lines, at) or not current.rows


def _after_break(lines: list[Line], at: int) -> bool:
    return at == 0 or len(filled(lines[at - 1][1])) < 2


def _title(before: Section, lines: list[Line], at: int) -> str:
    """A name that starts each of its rows, or else the line above, which leaves `before`."""
    header = lines[at][1]
    if header[0] and any(row[:1] == header[:1] != row for _, row in lines[at + 1 : at + 2]):
        return header[0]
    cells = filled(before.rows[-1][1]) if before.rows else []
    labelled = len(cells) == 2 and (cells[0].endswith(":") or words.ACCOUNT.suggested_by(cells[0]))
    if labelled or (
        len(cells) == 1
        and (not before.header or not looks_like_ticker(cells[0]) or _after_break(lines, at - 1))
    ):
        before.rows.pop()
        return " ".join(cells)
    return ""


def _called(name: str, sections: list[Section]) -> list[Section]:
    found = [s for s in sections if name.lower() in (s.title.lower(), str(s.start)) and s.header]
    if not found:
        choices = some([each.title or str(each.start) for each in sections if each.header], 20)
        raise UnreadableError(f"{option('section', name)} names no table; choose from {choices}")
    return found


def _of_positions(found: list[Section], options: PositionOptions) -> list[Section]:
    found = [each for each in found if each.rows] or found[:1]
    held = [each for each in found if not _lists_trades(each)] or found
    still_open = [
        s for s in held if words.POSITIONS.suggested_by(s.title) and "open" in s.title.lower()
    ]
    held = still_open or held
    titles = {each.title for each in held[1:]} - {"", held[0].title}
    parts = all(words.ASSET_CLASS.suggested_by(title) or title_side(title) for title in titles)
    if not (parts or options.add_up):
        raise UnreadableError(
            f"several tables may hold the positions: {some([each.place for each in held], 8)}; "
            f"choose one, as in {option('section', held[0].title or str(held[0].start))}, "
            f"or give {option('add_up', True)}"
        )
    return held


def _lists_trades(section: Section) -> bool:
    if words.TRADES.suggested_by(section.title) and not words.ASSET_CLASS.suggested_by(
        section.title
    ):
        return True
    return not words.POSITIONS.suggested_by(section.title) and (
        sum(words.TRADES.suggested_by(heading) for heading in section.header) > 1
    )


def title_side(title: str) -> int | None:
    """Of a title such as "Short positions", or "Securities sold, not yet purchased"."""
    found = headings.words_in(title)
    sides = {sign_of(word) for word in found if len(word) > 3} - {None, 0}
    is_title = len(found) <= 6 and not words.NOT_A_SIDE.suggested_by(title)
    return sides.pop() if len(sides) == 1 and is_title else None
