"""Several price files merged into one stream of ticks."""

import hashlib
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from monitor.errors import InputError, printable
from monitor.files.advice import Spelling, as_flag
from monitor.files.options import FileOptions
from monitor.files.prices.overlaps import Codes, reconcile
from monitor.files.prices.reading import PriceTable, Symbols, read_prices
from monitor.files.prices.runs import TICK_WITH_EXTREMES, Spool, with_extremes
from monitor.files.tables.containers import naming, tables_in
from monitor.files.tables.table import Opener, Table
from riskcore.feed.ticks import Ticks
from riskcore.times import DAY

_DEFAULTS = FileOptions()
_NO_SYMBOLS = Symbols()
_MOST_NOTES = 20


class TickSource:
    """Ticks in event-time order. Equal timestamps keep the order of the files and their rows."""

    def __init__(self, tables: Sequence[PriceTable], spool: Spool) -> None:
        self._codes = Codes(tables)
        self.symbols = self._codes.symbols
        self.spans = {table.name: table.span for table in tables}
        self.skipped = dict(sum((table.skipped for table in tables), Counter[str]()))
        self.rows = sum(table.rows for table in tables)
        runs = [run for table in tables for run in table.runs]
        self._has_extremes = any(
            run.dtype == TICK_WITH_EXTREMES for each in tables if each.has_days for run in each.runs
        )
        self._merged, self._unmerged = partial(spool.merged, runs), partial(spool.each, runs)

    @cached_property
    def fingerprint(self) -> str:
        """The same for the same ticks, whatever the files' names, compression or line ends."""
        digests = [hashlib.sha256("\n".join(self.symbols).encode()) for _ in range(3)]
        for ticks in self.batches():
            for digest, column in zip(
                digests, (ticks.times, ticks.codes, ticks.prices), strict=True
            ):
                digest.update(column.data)
        return hashlib.sha256(b"".join(digest.digest() for digest in digests)).hexdigest()

    def batches(self, size: int = 65_536) -> Iterator[Ticks]:
        """All the ticks, at most `size` at a time. A batch never mixes spans."""
        for merged in self._merged():
            spans = self._codes.spans(merged)
            changes = np.flatnonzero(spans[1:] != spans[:-1]) + 1
            for first, end in pairwise([0, *changes.tolist(), len(merged)]):
                for start in range(first, end, size):
                    part = merged[start : min(start + size, end)]
                    times, prices = part["time"].copy(), part["price"].copy()
                    span, extremes = int(spans[start]), None
                    if self._has_extremes and span == DAY:
                        extremes = with_extremes(part)["extremes"].copy()
                    yield Ticks(self.symbols, self._codes.of(part), times, prices, span, extremes)

    def by_span(self) -> list[Ticks]:
        """All the ticks of each span together, in memory, the longest span first."""
        sizes = Counter[int]()
        for run in self._unmerged():
            spans, counts = np.unique(self._codes.spans(run), return_counts=True)
            sizes.update(dict(zip(spans.tolist(), counts.tolist(), strict=True)))
        wholes = {span: self._blank(span, sizes[span]) for span in sorted(sizes, reverse=True)}
        filled = Counter[int]()
        for ticks in self.batches():
            room = wholes[ticks.span][filled[ticks.span] :][: len(ticks)]
            room.codes[:], room.times[:], room.prices[:] = ticks.codes, ticks.times, ticks.prices
            if room.extremes is not None:
                room.extremes[:] = ticks.extremes
            filled[ticks.span] += len(ticks)
        return list(wholes.values())

    def _blank(self, span: int, count: int) -> Ticks:
        codes, times = np.empty(count, np.int64), np.empty(count, np.int64)
        extremes = np.empty((count, 2), np.float32) if self._has_extremes and span == DAY else None
        return Ticks(self.symbols, codes, times, np.empty(count), span, extremes)


def read_ticks(
    files: Sequence[Path | tuple[Path, FileOptions]],
    options: FileOptions = _DEFAULTS,
    symbols: Symbols = _NO_SYMBOLS,
    spelling: Spelling = as_flag,
    *,
    extremes: bool = False,
) -> TickSource:
    """Read files, and say on standard error what was understood and what was skipped.

    `options` are for the files that have none of their own. With `extremes`, daily ticks have
    their highs and lows, if any file gives them.
    """
    if not files:
        raise InputError("no price file was given")
    spool = Spool()

    def read(number: int, found: tuple[str, Callable[[], Table], FileOptions]) -> PriceTable:
        name, table, chosen = found
        with naming(name, spelling):
            return read_prices(table(), name, number, chosen, symbols, spool, extremes)

    with ExitStack() as stack:
        found = []
        for path, chosen in (
            each if isinstance(each, tuple) else (each, options) for each in files
        ):
            with naming(str(path), spelling):
                found += [
                    (*each, chosen) for each in tables_in(opener(path, stack), str(path), chosen)
                ]
        # One file is decompressed while another is parsed.
        with ThreadPoolExecutor(max_workers=2) as pool:
            tables = list(pool.map(read, range(len(found)), found))
    tell(note for at, table in enumerate(tables) for note in table.notes[at >= _MOST_NOTES :])
    with naming("the price files", spelling):
        reconcile(tables, spool, next(filter(None, (each.repeats for *_, each in found)), None))
    return TickSource(tables, spool)


def tell(notes: Iterable[str]) -> None:
    for note in notes:
        print(printable(note), file=sys.stderr)


def opener(path: Path, stack: ExitStack) -> Opener:
    """A file is read more than once, so a pipe is copied first."""
    if not path.is_file():
        with path.open("rb") as pipe:
            copy = stack.enter_context(tempfile.NamedTemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(pipe, copy)
        copy.flush()
        path = Path(copy.name)
    return lambda: path.open("rb")
