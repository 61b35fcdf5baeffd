"""From a file to the tables in it. The content decides what kind it is, not the name."""

import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import PurePosixPath
from typing import IO, cast

import polars as pl

from monitor.errors import InputError
from monitor.files.advice import Spelling, as_flag, as_key, spelled
from monitor.files.options import TableOptions, UnreadableError
from monitor.files.tables.delimited import delimited_table
from monitor.files.tables.structured import json_table, parquet_table, workbook_table
from monitor.files.tables.table import Opener, Table
from monitor.files.tables.text import Text

_MOST_MEMBERS = 10_000
_DEEPEST = 2  # a gzip file in a zip file
_SUFFIXES = re.compile(
    r"(\.(gz|zip|csv|tsv|txt|dat|prn|parquet|pq|json|jsonl|ndjson|xls[xm]?))+$", re.I
)
_DAMAGE = (
    gzip.BadGzipFile,
    zipfile.BadZipFile,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    NotImplementedError,
    UnicodeError,
)


@contextmanager
def naming(name: str, spelling: Spelling = as_flag) -> Iterator[None]:
    """Turn whatever goes wrong with a file into one line that names it."""
    try:
        with spelled(spelling):
            yield
    except UnreadableError as error:
        advises_key = spelling is as_key and re.search(r"\w = |the key ", str(error))
        place = ". Keys go beside the file's name: { path = ..., key = ... }" if advises_key else ""
        raise InputError(f"{name}: {error}{place}") from None
    except _DAMAGE as error:
        raise InputError(f"{name}: the archive is damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InputError(f"{name}: unreadable: {str(error).partition(chr(10))[0][:200]}") from None


def stem(name: str) -> str:
    return _SUFFIXES.sub("", PurePosixPath(name.replace("\\", "/")).name).strip()


def tables_in(
    opener: Opener, name: str, options: TableOptions, depth: int = 0
) -> Iterator[tuple[str, Callable[[], Table]]]:
    """Each table's name, and a function that opens it."""
    with opener() as stream:
        start = stream.read(8)
    if start.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06")) and depth >= _DEEPEST:
        raise UnreadableError("archives are nested too deeply; unpack it")
    if start.startswith(b"\x1f\x8b"):
        yield from tables_in(partial(_gunzip, opener), name, options, depth + 1)
    elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        yield from _zipped(opener, name, options, depth)
    elif start.startswith(b"PAR1"):
        yield name, partial(parquet_table, opener)
    elif start.startswith(b"\xd0\xcf\x11\xe0"):
        raise UnreadableError("an old or encrypted Excel file; save it as xlsx or CSV")
    else:
        yield name, partial(_text_table, opener, options)


def _text_table(opener: Opener, options: TableOptions) -> Table:
    text = Text(opener, options.encoding)
    is_json = re.match(r'\s*(\{\s*"|\[\s*[{\[])', text.start)
    return json_table(text) if is_json else delimited_table(text)


def _zipped(
    opener: Opener, name: str, options: TableOptions, depth: int
) -> Iterator[tuple[str, Callable[[], Table]]]:
    with opener() as stream, _archive(stream) as archive:
        members = archive.infolist()
    if any(member.filename.startswith("xl/workbook") for member in members):
        yield (
            name,
            partial(workbook_table, opener, sum(m.file_size for m in members), options.sheet),
        )
        return
    data = [member for member in members if _holds_data(member)]
    if not 0 < len(data) <= _MOST_MEMBERS:
        raise UnreadableError(
            f"the archive has {len(data):,} data files, not 1 to {_MOST_MEMBERS:,}"
        )
    for member in data:
        if member.flag_bits & 1:
            raise UnreadableError("the archive is encrypted; unpack it")
        inner = partial(_unzip, opener, member)
        yield from tables_in(inner, f"{name}/{member.filename}", options, depth + 1)


def _archive(stream: IO[bytes]) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(stream)
    except ValueError as error:  # such as a member's name that is not text
        raise zipfile.BadZipFile(error) from None


def _holds_data(member: zipfile.ZipInfo) -> bool:
    path = PurePosixPath(member.filename)
    hidden = any(part.startswith((".", "__MACOSX")) for part in path.parts)
    notes = path.stem.lower() in ("readme", "license", "licence")
    return not (member.filename[-1:] in "/" or hidden or notes) and (
        not path.suffix or bool(_SUFFIXES.search(path.name))
    )


@contextmanager
def _gunzip(opener: Opener) -> Iterator[IO[bytes]]:
    with opener() as stream, gzip.open(stream) as inner:
        yield cast(IO[bytes], inner)


@contextmanager
def _unzip(opener: Opener, member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    if member.header_offset < 0:
        raise zipfile.BadZipFile("a member starts before the file does")
    with opener() as stream, _archive(stream) as archive, archive.open(member) as inner:
        yield inner
