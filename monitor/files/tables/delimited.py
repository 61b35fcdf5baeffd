"""CSV and its relatives."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial

import polars as pl

from monitor.files.options import UnreadableError
from monitor.files.tables.headings import is_known
from monitor.files.tables.table import HEAD_ROWS, MOST_COLUMNS, Line, Table
from monitor.files.tables.text import Text

# In order of preference: a file with semicolons may have as many commas, in its numbers.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_LONGEST_CELL = 50  # lines


def delimited_table(text: Text) -> Table:
    lines = text.start.split("\n", HEAD_ROWS + _LONGEST_CELL)[: HEAD_ROWS + _LONGEST_CELL]
    declared = re.fullmatch(r'"?sep=([,;|\t])"?', lines[0].strip(" "))
    separator = declared[1] if declared else _separator(lines[:HEAD_ROWS])
    head = [_cells(line, separator) for line in _rejoined(lines, separator)[:HEAD_ROWS]]
    width = max(map(len, head)) + 1
    if width > MOST_COLUMNS:
        raise UnreadableError(f"it has more than {MOST_COLUMNS:,} columns")
    encoding = "" if text.encoding == "utf-8" else f" in {text.encoding}"
    return Table(
        f"text{encoding} with {_SEPARATORS[separator]}",
        head,
        partial(_chunks, text, separator, width),
        separator,
        text.guessed,
        partial(_lines, text, separator),
    )


def _cells(line: str, separator: str) -> list[str]:
    try:
        reader = csv.reader([line.strip(" \r")], delimiter=separator, skipinitialspace=True)
        return [cell.strip() for cell in next(reader, [])]
    except csv.Error as error:
        raise UnreadableError(f"not CSV ({error}): {line[:80]!r}") from None


def _separator(lines: list[str]) -> str:
    """The one that splits the most lines alike."""
    split = {
        each: [_cells(line, each) for line in _rejoined(lines, each) if line.strip()]
        for each in _SEPARATORS
    }
    shares, count = {}, min(map(len, split.values()))
    for separator, rows in split.items():
        widths = Counter(map(len, rows))
        shares[separator] = max((n for width, n in widths.items() if width > 1), default=0)
    # Names may hold another separator on every line, but the header shows the true one.
    for separator, rows in list(split.items())[:-1]:
        for at, row in enumerate(rows[:40]):
            followed = 2 * shares[separator] >= count or len(row) in map(len, rows[at + 1 : at + 4])
            if followed and sum(map(is_known, row[:100])) > 1:
                return separator
    for separator, share in shares.items():
        if 2 * share >= count and share >= 0.8 * max(list(shares.values())[:-1]):
            return separator
    return max(list(shares)[:-1], key=lambda each: (shares[each], each == ","))


def _rejoined(lines: list[str], separator: str) -> list[str]:
    """With each quoted cell on one line. The lines that it ran over become a lone "\\r"."""
    sep, joined, at = re.escape(separator), list(lines), 0
    cell = rf'(?: *+"(?:[^"]|"")*+" *+|(?! *")[^{sep}]*+)'
    unfinished = re.compile(rf'(?:{cell}{sep})*+ *+"(?:[^"]|"")*+')
    finished = re.compile(rf"(?:{cell}{sep})*+{cell}")
    while at < len(lines):
        text, end = lines[at], at + 1
        while '"' in text and end < min(at + _LONGEST_CELL, len(lines)):
            if not unfinished.fullmatch(text):
                break
            text, end = f"{text} {lines[end]}", end + 1
        is_cell = end > at + 1 and finished.fullmatch(text)
        if is_cell and not _are_rows(lines[at:end], separator, joined[max(at - 9, 0) : at]):
            joined[at:end] = [text, *["\r"] * (end - at - 1)]
            at = end
        else:
            at += 1
    return joined


def _are_rows(lines: list[str], separator: str, neighbours: list[str]) -> bool:
    """Two stray quotes must not swallow the rows from one to the other."""
    whole = (line for line in neighbours if line.strip() and not line.count('"') % 2)
    widths = Counter(len(_cells(line, separator)) for line in whole)
    usual = max(widths, key=lambda width: widths[width] * width, default=2)
    return all(
        line.count(separator) + 1 >= max(usual, 2) and re.search(r"\d", line) for line in lines
    )


def _blocks(text: Text, separator: str) -> Iterator[bytes | list[str]]:
    """Bytes where the quick reader can take them, and otherwise lines."""
    held: list[str] = []
    for block in text.blocks():
        if not held and _is_plain(block, separator):
            yield block
            continue
        lines = _rejoined(held + block.decode().removesuffix("\n").split("\n"), separator)
        # A cell may go on in the next block.
        last = range(max(len(lines) - _LONGEST_CELL, 0), len(lines))
        cut = next((at for at in last if lines[at].count('"') % 2), len(lines))
        held = lines[cut:]
        yield lines[:cut]
    yield held


def _lines(text: Text, separator: str) -> Iterator[Line]:
    number = 0
    for block in _blocks(text, separator):
        lines = block if isinstance(block, list) else block.decode().removesuffix("\n").split("\n")
        for line in lines:
            number += 1
            if line != "\r":
                yield number, _cells(line, separator)


def _chunks(text: Text, separator: str, width: int, skip: int) -> Iterator[pl.DataFrame]:
    schema = {str(column): pl.String for column in range(width)}
    for block in _blocks(text, separator):
        if isinstance(block, list):
            lines, skip = block[skip:], max(skip - len(block), 0)
            rows = [(_cells(line, separator) + [""] * width)[:width] for line in lines]
            if rows:
                yield pl.DataFrame(rows, schema, orient="row")
            continue
        if skip:
            *skipped, block = (block.removesuffix(b"\n") + b"\n").split(b"\n", skip)
            skip -= len(skipped)
        if block.strip():
            # The first line sets the number of columns, and the rest may be shorter or longer.
            names = separator.join(schema).encode() + b"\n"
            yield pl.read_csv(
                names + block, separator=separator, schema=schema, truncate_ragged_lines=True
            )


def _is_plain(block: bytes, separator: str) -> bool:
    """A stray quote would make the quick reader swallow the lines after it."""
    if separator == " ":
        return False
    if b'"' not in block:
        return True
    sep = re.escape(separator.encode())
    field = rb'(?:"[^"\n]*+"|[^"\n%s]*+)' % sep
    return re.fullmatch(rb"(?:%s[%s\n])*+%s" % (field, sep, field), block) is not None
