"""A table of text, whatever kind of file it came from."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from typing import IO

import polars as pl

from monitor.files.advice import option
from monitor.files.options import UnreadableError

HEAD_ROWS = 200
MOST_COLUMNS = 20_000

Opener = Callable[[], AbstractContextManager[IO[bytes]]]
Line = tuple[int, list[str]]  # its number from 1, and its trimmed cells


@dataclass(frozen=True, slots=True)
class Table:
    """`chunks(skip)` gives the rows after the first `skip` of `head`, in columns named "0" on.

    It has one column more than the widest row of `head`, which shows a row that is too long.
    """

    kind: str  # in words
    head: list[list[str]]  # the first rows, trimmed
    chunks: Callable[[int], Iterator[pl.DataFrame]]
    separator: str = ""
    encoding_guessed: bool = False
    whole_lines: Callable[[], Iterator[Line]] | None = None  # where later rows may be wider

    def lines(self) -> Iterator[Line]:
        if self.whole_lines:
            return self.whole_lines()
        rest = (row for chunk in self.chunks(1) for row in trimmed(chunk))
        return enumerate((row for part in (self.head[:1], rest) for row in part), 1)

    def require_certain(self, symbols: Iterable[str]) -> None:
        """A guessed code page will do for headings, but a misspelled symbol is another symbol."""
        for symbol in symbols if self.encoding_guessed else ():
            if not symbol.isascii():
                raise UnreadableError(
                    f"the file is not UTF-8, and {symbol[:80]!r} may be misread; "
                    f"name its encoding, as in {option('encoding', 'cp1252')}"
                )


def one_ahead(chunks: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Each chunk is unpacked and split while the one before is in use."""
    fetch = partial(copy_context().run, lambda: next(chunks, None))
    with ThreadPoolExecutor(max_workers=1) as pool:
        coming = pool.submit(fetch)
        while (chunk := coming.result()) is not None:
            coming = pool.submit(fetch)
            yield chunk


def trimmed(chunk: pl.DataFrame) -> list[list[str]]:
    return [[(cell or "").strip() for cell in row[:-1]] for row in chunk.rows()]


def shown(row: Iterable[str]) -> str:
    return repr(",".join(row).rstrip(",")[:120])
