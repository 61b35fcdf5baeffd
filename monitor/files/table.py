"""From a file's bytes to the columns of text that a tick needs."""

import gzip
import zlib
from pathlib import Path

import polars as pl

from monitor.errors import InputError

_COLUMNS = ("timestamp", "symbol", "price", "bid", "ask")


def read_table(path: Path) -> pl.DataFrame:
    """`timestamp`, `symbol`, and `price` or `bid` and `ask`: trimmed text, null where empty."""
    content = _read_utf8(path)
    try:
        # Without a header, polars neither renames repeated names nor drops surplus fields.
        table = pl.read_csv(content, has_header=False, infer_schema=False)
    except pl.exceptions.NoDataError:
        raise InputError(f"{path}: the file is empty") from None
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{path}: {_why_unreadable(content, error)}") from None
    names = [(name or "").strip().lower() for name in table.row(0)]
    wanted = _choose_columns(path, names)
    trimmed = (pl.nth(names.index(name)).str.strip_chars().alias(name) for name in wanted)
    return (
        table.lazy()
        .slice(1)
        .select(trimmed)
        .select(pl.when(pl.col(name) != "").then(name) for name in wanted)
        .filter(pl.any_horizontal(pl.all().is_not_null()))
        .collect()
    )


def _read_utf8(path: Path) -> bytes:
    try:
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
        if content.startswith((b"\xff\xfe", b"\xfe\xff")):
            content = content.decode("utf-16").encode()
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: the UTF-16 text is damaged; save the file as UTF-8") from None
    if b"\0" in content[:4096]:
        raise InputError(f"{path}: not a text file; save it as CSV in UTF-8")
    if b"\n" not in content:
        content = content.replace(b"\r", b"\n")
    return content.removeprefix(b"\xef\xbb\xbf").lstrip()


def _why_unreadable(content: bytes, error: Exception) -> str:
    try:
        lines = content.decode().splitlines()
    except UnicodeDecodeError as undecodable:
        line = content.count(b"\n", 0, undecodable.start) + 1
        return f"line {line} is not UTF-8; save the file as UTF-8"
    for number, text in enumerate(lines, start=1):
        if text.count('"') % 2:
            return f"line {number} has an unclosed quote: {text[:80]!r}"
        if '"' not in text and text.count(",") > lines[0].count(","):
            return f"line {number} has more fields than the header {lines[0][:80]!r}: {text[:80]!r}"
    return f"not a CSV file: {str(error).splitlines()[0][:200]}"


def _choose_columns(path: Path, names: list[str]) -> list[str]:
    has_quotes = "bid" in names and "ask" in names
    for name in _COLUMNS:
        if names.count(name) > 1:
            raise InputError(f"{path}: the header has the column {name} twice")
    for name in ("timestamp", "symbol") if has_quotes else ("timestamp", "symbol", "price"):
        if name not in names:
            raise InputError(
                f"{path}: no {name} column in the header {','.join(names)[:120]!r}; "
                "write timestamp,symbol,price or timestamp,symbol,bid,ask, separated by commas"
            )
    return [name for name in (_COLUMNS if has_quotes else _COLUMNS[:3]) if name in names]
