"""Parquet, JSON Lines and Excel, as tables of text like any other."""

import json
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

import polars as pl

from monitor.files.options import UnreadableError
from monitor.files.tables.table import HEAD_ROWS, MOST_COLUMNS, Opener, Table
from monitor.files.tables.text import Text

_CELLS_AT_ONCE = 1_000_000
_LARGEST_WORKBOOK = 500 * 2**20  # unpacked; it is read whole

_Frames = Callable[[], Iterator[pl.DataFrame]]


def parquet_table(opener: Opener) -> Table:
    def frames() -> Iterator[pl.DataFrame]:
        with tempfile.NamedTemporaryFile() as copy:  # it may be inside an archive
            with opener() as stream:
                shutil.copyfileobj(stream, copy)
            copy.flush()
            table = pl.scan_parquet(copy.name, glob=False)
            schema = table.collect_schema()
            flat = [n for n, kind in schema.items() if not kind.is_nested() and kind != pl.Binary]
            texts = table.select(pl.nth(schema.names().index(n)).cast(pl.String) for n in flat)
            rows = max(_CELLS_AT_ONCE // max(len(flat), 1), HEAD_ROWS)
            for start in range(0, max(table.select(pl.len()).collect().item(), 1), rows):
                yield texts.slice(start, rows).collect()

    return _headed("Parquet", frames)


def json_table(text: Text) -> Table:
    """An object on each line, or an array of them. The first ones give the columns."""
    names = list(dict.fromkeys(chain.from_iterable(next(_objects(text), [])[:HEAD_ROWS])))

    def frames() -> Iterator[pl.DataFrame]:
        for objects in _objects(text):
            columns = {name: [_cell(each.get(name)) for each in objects] for name in names}
            yield pl.DataFrame(columns, dict.fromkeys(names, pl.String))

    if not names or not all(name.isprintable() for name in names):
        raise UnreadableError("not JSON Lines; write an object with plain keys on each line")
    return _headed("JSON", frames, text.guessed)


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
                f"--sheet is {sheet!r}; choose from {', '.join(book.sheet_names)}"
            )
        names = book.sheet_names if sheet is None else [sheet]
        loaded = [book.load_sheet(name, header_row=None, dtypes="string") for name in names]
        filled = [each for each in loaded if each.height > 1 and each.width]
        if len(filled) > 1:
            choices = ", ".join(each.name for each in filled)
            raise UnreadableError(f"several sheets have data; choose with --sheet from {choices}")
        if not filled:
            raise UnreadableError("the workbook is empty")
        rows = _numbered(pl.DataFrame(filled[0]))
    except fastexcel.FastExcelError as error:
        raise UnreadableError(f"the workbook is damaged: {str(error).splitlines()[0]}") from None
    return Table(f"the sheet {filled[0].name}", _head(rows), lambda skip: iter([rows.slice(skip)]))


def _objects(text: Text) -> Iterator[list[dict[str, object]]]:
    # Numbers stay as they were written, for the same reader as any other file's.
    decode = partial(json.loads, parse_float=str, parse_int=str, parse_constant=str)
    for block in text.blocks():
        values: list[object] = []
        for part in [block] if _is_one_array(block) else filter(bytes.strip, block.split(b"\n")):
            try:
                value = decode(part)
            except (ValueError, RecursionError):
                value = None
            values += value if isinstance(value, list) else [value]
        # What is no object becomes a row with nothing usable in it, and is counted.
        yield [each if isinstance(each, dict) else _Unusable() for each in values]


class _Unusable(dict[str, object]):
    def get(self, key: str, default: object = None) -> str:
        return "?"


def _is_one_array(block: bytes) -> bool:
    return block.lstrip().startswith(b"[") and not block.lstrip().partition(b"\n")[
        0
    ].rstrip().endswith(b"]")


def _cell(value: object) -> str | None:
    if value is None:
        return None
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
    return [[(cell or "").strip() for cell in row[:-1]] for row in numbered.head(HEAD_ROWS).rows()]
