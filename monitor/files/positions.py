"""A book's positions from a table. Unlike a price, no row may be skipped: any fault refuses it."""

import csv
import io
import re
from pathlib import Path

from monitor.errors import InputError
from riskcore.books.ledger import net
from riskcore.books.settings import check_positions
from riskcore.errors import SettingsError

LARGEST_FILE = 8 * 2**20

_SYMBOLS = {"symbol", "ticker", "instrument"}
_QUANTITIES = {"quantity", "qty", "position", "units", "shares"}
_PLAIN_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def read_positions(path: Path) -> dict[str, float]:
    try:
        with path.open("rb") as file:
            return parse_positions(file.read(LARGEST_FILE + 1), str(path))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def parse_positions(content: bytes, name: str) -> dict[str, float]:
    """The columns `symbol` and `quantity`. Rows of one symbol are lots, and are added up."""
    if len(content) > LARGEST_FILE:
        raise InputError(f"{name}: a file of positions is at most {LARGEST_FILE >> 20} MiB")
    lots: dict[str, list[float]] = {}
    columns = None
    for line, cells in _rows(content, name):
        if columns is None:
            columns = _columns(cells)
            continue
        symbol, quantity = (cells[at] if at < len(cells) else "" for at in columns[:2])
        if len(cells) > columns[2] or not _PLAIN_NUMBER.fullmatch(quantity):
            raise InputError(
                f"{name}: line {line} is {','.join(cells)[:80]!r}; "
                "write a symbol and a plain quantity, such as SPY,-1000"
            )
        lots.setdefault(symbol, []).append(float(quantity))
    if columns is None:
        raise InputError(f"{name}: no header with the columns symbol and quantity")
    try:
        for symbol, quantities in lots.items():
            check_positions({symbol: max(quantities, key=abs)})
    except SettingsError as error:
        raise InputError(f"{name}: {error}") from None
    return {symbol: net(quantities) for symbol, quantities in lots.items()}


def _rows(content: bytes, name: str) -> list[tuple[int, list[str]]]:
    try:
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=max(",;\t", key=text.count))
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except (UnicodeError, csv.Error) as error:
        raise InputError(f"{name}: not CSV in UTF-8 ({error})") from None
    return [(line, cells) for line, cells in rows if any(cells)]


def _columns(cells: list[str]) -> tuple[int, int, int] | None:
    """Where the symbol and the quantity are, and how many cells a row may have."""
    found = [
        [at for at, cell in enumerate(cells) if cell.lower() in names]
        for names in (_SYMBOLS, _QUANTITIES)
    ]
    return (found[0][0], found[1][0], len(cells)) if all(len(at) == 1 for at in found) else None
