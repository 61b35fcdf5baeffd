"""CSV and its relatives."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial

import polars as pl

from monitor.files.options import UnreadableError
from monitor.files.tables.headings import KNOWN
from monitor.files.tables.table import HEAD_ROWS, MOST_COLUMNS, Table, plain_word
from monitor.files.tables.text import Text

# In order of preference: a file with semicolons may have as many commas, in its numbers.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


def delimited_table(text: Text) -> Table:
    lines = text.start.split("\n")[:HEAD_ROWS]
    declared = re.fullmatch(r'"?sep=([,;|\t])"?', lines[0].strip(" "))
    separator = declared[1] if declared else _separator([line for line in lines if line.strip()])
    head = [_cells(line, separator) for line in lines]
    width = max(map(len, head)) + 1
    if width > MOST_COLUMNS:
        raise UnreadableError(f"it has more than {MOST_COLUMNS:,} columns")
    encoding = "" if text.encoding == "utf-8" else f" in {text.encoding}"
    kind = f"text{encoding} with {_SEPARATORS[separator]}"
    return Table(
        kind, head, partial(_chunks, text, separator, width), separator == ";", text.guessed
    )


def _cells(line: str, separator: str) -> list[str]:
    try:
        reader = csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True)
        return [cell.strip() for cell in next(reader, [])]
    except csv.Error as error:
        raise UnreadableError(f"not CSV ({error}): {line[:80]!r}") from None


def _separator(lines: list[str]) -> str:
    """The one that splits the most lines alike."""
    shares = {}
    for separator in _SEPARATORS:
        widths = Counter(len(_cells(line, separator)) for line in lines)
        shares[separator] = max((n for width, n in widths.items() if width > 1), default=0)
    # Names may hold another separator on every line, but the header shows the true one.
    for separator, share in list(shares.items())[:-1]:
        headed = (KNOWN & set(map(plain_word, _cells(line, separator))) for line in lines[:20])
        if 2 * share >= len(lines) and any(len(known) > 1 for known in headed):
            return separator
    for separator, share in shares.items():
        if 2 * share >= len(lines) and share >= 0.8 * max(list(shares.values())[:-1]):
            return separator
    return max(list(shares)[:-1], key=lambda each: (shares[each], each == ","))


def _chunks(text: Text, separator: str, width: int, skip: int) -> Iterator[pl.DataFrame]:
    schema = {str(column): pl.String for column in range(width)}
    for block in text.blocks():
        *skipped, block = (block + b"\n").split(b"\n", skip) if skip else [block]
        skip -= len(skipped)
        if block.strip():
            yield (
                _read_quickly(block, separator, schema)
                if _is_plain(block, separator)
                else _read_by_line(block, separator, schema)
            )


def _is_plain(block: bytes, separator: str) -> bool:
    """A stray quote would make the fast reader swallow the lines after it."""
    if separator == " ":
        return False
    if b'"' not in block:
        return True
    field = rb'(?:"[^"\n]*+"|[^"\n%s]*+)' % re.escape(separator.encode())
    return (
        re.fullmatch(rb"(?:%s[%s\n])*+%s" % (field, re.escape(separator.encode()), field), block)
        is not None
    )


def _read_quickly(block: bytes, separator: str, schema: dict[str, type[pl.String]]) -> pl.DataFrame:
    # The first line sets the number of columns, and the rest may be shorter or longer.
    names = separator.join(schema).encode() + b"\n"
    return pl.read_csv(
        names + block, separator=separator, schema=schema, truncate_ragged_lines=True
    )


def _read_by_line(block: bytes, separator: str, schema: dict[str, type[pl.String]]) -> pl.DataFrame:
    width = len(schema)
    rows = [(_cells(line, separator) + [""] * width)[:width] for line in block.decode().split("\n")]
    return pl.DataFrame(rows, schema, orient="row")
