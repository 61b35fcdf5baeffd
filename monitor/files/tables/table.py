"""A table of text, whatever kind of file it came from."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import IO

import polars as pl

from monitor.files.options import UnreadableError

HEAD_ROWS = 200
MOST_COLUMNS = 20_000

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


@dataclass(frozen=True, slots=True)
class Table:
    """`chunks(skip)` gives the rows after the first `skip` of `head`, in columns named "0" on.

    It has one column more than the widest row of `head`, which shows a row that is too long.
    """

    kind: str  # in words
    head: list[list[str]]  # the first rows, trimmed
    chunks: Callable[[int], Iterator[pl.DataFrame]]
    comma_decimals_likely: bool = False
    encoding_guessed: bool = False

    def require_certain(self, symbols: Iterable[str]) -> None:
        """A guessed code page will do for headings, but a misspelled symbol is another symbol."""
        for symbol in symbols if self.encoding_guessed else ():
            if not symbol.isascii():
                raise UnreadableError(
                    f"the file is not UTF-8, and {symbol[:80]!r} may be misread; "
                    "name its encoding with --encoding, such as cp1252"
                )


def plain_word(heading: str) -> str:
    """A heading without case, accents, punctuation, a unit in brackets or a vendor's prefix."""
    bare = re.sub(r"\s*[(\[].*?[)\]]\s*$|^\d\. ", "", heading[:200]) or heading[:200]
    letters = unicodedata.normalize("NFKD", bare.replace("ł", "l")).casefold()
    return re.sub(r"[^a-z0-9]", "", letters)
