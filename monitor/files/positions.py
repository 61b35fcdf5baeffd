"""A book's positions from a table. Unlike a price, no row may be skipped: any fault refuses it."""

import io
import math
from pathlib import Path

import polars as pl

from monitor.errors import InputError
from monitor.files.numbers import decimal_mark, parse_numbers
from monitor.files.options import FileOptions, UnreadableError
from monitor.files.tables import headings
from monitor.files.tables.containers import naming, tables_in
from monitor.files.tables.table import Table, plain_word
from riskcore.books.ledger import net
from riskcore.books.settings import check_positions
from riskcore.errors import SettingsError

LARGEST_FILE = 8 * 2**20

_MOST_ROWS = 200_000
_TOTALS = ("total", "totals", "grandtotal", "subtotal")
_DEFAULTS = FileOptions()


def read_positions(path: Path, options: FileOptions = _DEFAULTS) -> dict[str, float]:
    with naming(str(path)), path.open("rb") as file:
        content = file.read(LARGEST_FILE + 1)
    return parse_positions(content, str(path), options)


def parse_positions(
    content: bytes, name: str, options: FileOptions = _DEFAULTS
) -> dict[str, float]:
    """The columns `symbol` and `quantity`. Rows of one symbol are lots, and are added up."""
    if len(content) > LARGEST_FILE:
        raise InputError(f"{name}: a file of positions is at most {LARGEST_FILE >> 20} MiB")
    with naming(name):
        (_, table), *others = tables_in(lambda: io.BytesIO(content), name, options)
        if others:
            raise UnreadableError("the archive has more than one file")
        lots = _lots(table(), options)
    try:
        for symbol, quantities in lots.items():
            check_positions({symbol: max(quantities, key=abs)})
    except SettingsError as error:
        raise InputError(f"{name}: {error}") from None
    return {symbol: net(quantities) for symbol, quantities in lots.items()}


def _lots(table: Table, options: FileOptions) -> dict[str, list[float]]:
    skip, header, symbol, quantity = _header(table.head)
    chunks, count = [], 0
    for chunk in table.chunks(skip):
        if (count := count + len(chunk)) > _MOST_ROWS:
            raise UnreadableError(f"a file of positions has at most {_MOST_ROWS:,} rows")
        chunks.append(chunk.select(pl.all().str.strip_chars().fill_null("")))
    if not chunks:
        return {}
    rows = pl.concat(chunks)
    texts = rows[str(quantity)]
    mark = options.decimal or decimal_mark(texts, table.comma_decimals_likely) or "."
    side, book = (headings.find(header, names) for names in (["side", "lado"], ["book", "libro"]))
    if book is not None and len(set(rows[str(book)]) - {""}) > 1:
        raise UnreadableError("it has the positions of several books; give each its own file")
    lots: dict[str, list[float]] = {}
    for line, (cells, amount) in enumerate(
        zip(rows.rows(), parse_numbers(texts, mark), strict=True)
    ):
        if not any(cells):
            continue
        sound = amount is not None and not math.isnan(amount) and not any(cells[len(header) :])
        if not sound or (
            side is not None and cells[side].lower().startswith(("s", "v")) and amount > 0
        ):
            raise UnreadableError(
                f"line {skip + line + 1} is {','.join(cells).rstrip(',')[:80]!r}; "
                "write a symbol and a signed quantity, such as SPY,-1000"
            )
        if plain_word(cells[symbol]) not in _TOTALS:
            lots.setdefault(cells[symbol], []).append(amount)
    table.require_certain(lots)
    return lots


def _header(head: list[list[str]]) -> tuple[int, list[str], int, int]:
    for at, row in enumerate(head):
        symbol, quantity = (
            headings.find(row, headings.SYMBOL),
            headings.find(row, headings.QUANTITY),
        )
        if symbol is not None and quantity is not None:
            return at + 1, row, symbol, quantity
    raise UnreadableError("no header with the columns symbol and quantity")
