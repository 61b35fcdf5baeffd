"""Parquet, JSON Lines and Excel, as tables of text like any other."""

import json
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice

import polars as pl

from monitor.files.advice import option
from monitor.files.options import UnreadableError
from monitor.files.tables.documents import Record, flat, records_in
from monitor.files.tables.table import HEAD_ROWS, MOST_COLUMNS, Opener, Table, trimmed
from monitor.files.tables.text import Text

_CELLS_AT_ONCE = 1_000_000
_LARGEST_WORKBOOK = 500 * 2**20  # unpacked; it is read whole
_LARGEST_DOCUMENT = 64 * 2**20

_Frames = Callable[[], Iterator[pl.DataFrame]]


def parquet_table(opener: Opener) -> Table:
    def frames() -> Iterator[pl.DataFrame]:
        with tempfile.NamedTemporaryFile() as copy:  # it may be inside an archive
            with opener() as stream:
                shutil.copyfileobj(stream, copy)
            copy.flush()
            table = pl.scan_parquet(copy.name, glob=False)
            schema = table.collect_schema()
            plain = [n for n, kind in schema.items() if not kind.is_nested() and kind != pl.Binary]
            texts = table.select(pl.nth(schema.names().index(n)).cast(pl.String) for n in plain)
            rows = max(_CELLS_AT_ONCE // max(len(plain), 1), HEAD_ROWS)
            for start in range(0, max(table.select(pl.len()).collect().item(), 1), rows):
                yield texts.slice(start, rows).collect()

    return _headed("Parquet", frames)


def json_table(text: Text) -> Table:
    """An object on each line, or one document. The first records give the columns."""
    records = _document(text)
    blocks = partial(_objects, text) if records is None else partial(iter, [records])
    first = next(blocks(), [])
    names = list(dict.fromkeys(chain.from_iterable(records or first[:HEAD_ROWS])))
    if len(names) > MOST_COLUMNS or len(names) * len(first) > _LARGEST_DOCUMENT:
        raise UnreadableError("the JSON's records do not have the same keys")

    def frames() -> Iterator[pl.DataFrame]:
        for objects in blocks():
            columns = {name: [_cell(each.get(name)) for each in objects] for name in names}
            yield pl.DataFrame(columns, dict.fromkeys(names, pl.String))

    if not names or not all(name.isprintable() for name in names):
        raise UnreadableError("the JSON has no records; write a list of objects with plain keys")
    table = _headed("JSON", frames, text.guessed)
    if all(name.isdigit() for name in names):  # the records were lists, and have no headings
        table.head[0][:] = [""] * len(names)
    return table


def workbook_table(opener: Opener, size: int, sheet: str | None) -> Table:
    import fastexcel

    if size > _LARGEST_WORKBOOK:
        raise UnreadableError(
            f"a workbook is at most {_LARGEST_WORKBOOK >> 20} MiB; save it as CSV"
        )
    try:
        with opener() as stream:
            book = fastexcel.read_excel(stream.read())
        if sheet is not None and sheet not in book.sheet_names:
            raise UnreadableError(
                f"{option('sheet', sheet)} names no sheet; "
                f"choose from {', '.join(book.sheet_names)}"
            )
        names = book.sheet_names if sheet is None else [sheet]
        loaded = [book.load_sheet(name, header_row=None, dtypes="string") for name in names]
        filled = [each for each in loaded if each.height > 1 and each.width]
        if len(filled) > 1:
            choices = ", ".join(each.name for each in filled)
            raise UnreadableError(
                f"several sheets have data: {choices}; "
                f"choose one, as in {option('sheet', filled[0].name)}"
            )
        if not filled:
            raise UnreadableError("the workbook is empty")
        rows = _numbered(pl.DataFrame(filled[0]))
    except fastexcel.FastExcelError as error:
        raise UnreadableError(f"the workbook is damaged: {str(error).splitlines()[0]}") from None
    return Table(f"the sheet {filled[0].name}", _head(rows), lambda skip: iter([rows.slice(skip)]))


# Numbers stay as they were written, for the same reader as any other file's.
_decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).decode


def _document(text: Text) -> list[Record] | None:
    """None if the file has a value on each line."""
    lines = list(islice(filter(str.strip, text.start.split("\n", HEAD_ROWS)), 2))
    if len(lines) > 1 and lines[0].rstrip().endswith(("}", "]")):
        return None
    content = bytearray()
    for block in text.blocks():
        if len(content := content + block) > _LARGEST_DOCUMENT:
            raise UnreadableError(
                f"a JSON document is at most {_LARGEST_DOCUMENT >> 20} MiB; write JSON Lines"
            )
    try:
        document = _decode(content.decode())
    except RecursionError:
        raise UnreadableError("the JSON is nested too deeply") from None
    except json.JSONDecodeError as error:
        if error.msg == "Extra data" or (len(lines) > 1 and lines[1].startswith("{")):
            return None
        raise UnreadableError(f"the JSON is damaged or cut short: {error}") from None
    return records_in(document) or ([flat(document)] if isinstance(document, dict) else [])


def _objects(text: Text) -> Iterator[list[Record]]:
    for block in text.blocks():
        values: list[object] = []
        for part in filter(str.strip, block.decode().split("\n")):
            try:
                value = _decode(part)
            except (ValueError, RecursionError):
                value = None
            values += value if isinstance(value, list) else [value]
        # What is no object becomes a row with nothing usable in it, and is counted.
        yield [flat(each) if isinstance(each, dict) else _Unusable() for each in values]


class _Unusable(dict[str, object]):
    def get(self, key: str, default: object = None) -> str:
        return "?"


def _cell(value: object) -> str | None:
    if value is None or isinstance(value, bool):
        return None if value is None else str(value)
    return value.encode(errors="replace").decode() if isinstance(value, str) else "?"


def _headed(kind: str, frames: _Frames, guessed: bool = False) -> Table:
    first = next(frames())
    if not 0 < first.width <= MOST_COLUMNS:
        raise UnreadableError(f"it has {first.width:,} columns, not 1 to {MOST_COLUMNS:,}")
    head = [first.columns, *_head(_numbered(first))]

    def chunks(skip: int) -> Iterator[pl.DataFrame]:
        for number, frame in enumerate(frames()):
            yield _numbered(frame).slice(0 if number else max(skip - 1, 0))

    return Table(kind, head, chunks, encoding_guessed=guessed)


def _numbered(frame: pl.DataFrame) -> pl.DataFrame:
    columns = [pl.nth(at).cast(pl.String).alias(str(at)) for at in range(frame.width)]
    return frame.select(columns).with_columns(pl.lit(None, pl.String).alias(str(frame.width)))


def _head(numbered: pl.DataFrame) -> list[list[str]]:
    return trimmed(numbered.head(HEAD_ROWS))
