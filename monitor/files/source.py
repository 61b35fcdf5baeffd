"""Several price files merged into one stream of ticks."""

import hashlib
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from monitor.errors import InputError
from monitor.files.price_file import PriceFile, read_price_file
from riskcore.arrays import Flags
from riskcore.engine.ticks import Ticks


class TickSource:
    """Ticks in event-time order. Equal timestamps keep the order of the files and their rows."""

    def __init__(self, files: Sequence[PriceFile]) -> None:
        self.symbols = tuple(sorted({name for file in files for name in file.ticks.symbols}))
        self.spans = {file.path: file.ticks.span for file in files}
        self.skipped = dict(sum((Counter(file.skipped) for file in files), Counter[str]()))
        code = {name: index for index, name in enumerate(self.symbols)}
        parts = [file.ticks for file in files]
        times = np.concatenate([part.times for part in parts])
        is_sorted = all(early.times[-1] <= late.times[0] for early, late in pairwise(parts))
        order = slice(None) if is_sorted else np.argsort(times, kind="stable")
        codes = [np.array([code[name] for name in part.symbols])[part.codes] for part in parts]
        self.rows = len(times)
        self._times = times[order]
        self._codes = np.concatenate(codes)[order]
        self._prices = np.concatenate([part.prices for part in parts])[order]
        self._spans = np.repeat([part.span for part in parts], [len(part) for part in parts])[order]

    @cached_property
    def fingerprint(self) -> str:
        """The same for the same ticks, whatever the files' names, compression or line ends."""
        digest = hashlib.sha256("\n".join(self.symbols).encode())
        for column in (self._times, self._codes, self._prices, self._spans):
            digest.update(column.data)
        return digest.hexdigest()

    def batches(self, size: int = 65_536) -> Iterator[Ticks]:
        """All the ticks, at most `size` at a time. A batch never mixes spans."""
        changes = np.flatnonzero(self._spans[1:] != self._spans[:-1]) + 1
        for first, end in pairwise([0, *changes.tolist(), self.rows]):
            for start in range(first, end, size):
                yield self._select(slice(start, min(start + size, end)), int(self._spans[start]))

    def by_span(self) -> list[Ticks]:
        """All the ticks of each span together, the longest span first."""
        spans = sorted(set(self.spans.values()), reverse=True)
        return [self._select(self._spans == span, span) for span in spans]

    def _select(self, rows: slice | Flags, span: int) -> Ticks:
        return Ticks(self.symbols, self._codes[rows], self._times[rows], self._prices[rows], span)


def read_ticks(paths: Sequence[Path]) -> TickSource:
    """Read CSV or gzipped CSV files. Bad rows are skipped, with a line on standard error."""
    if not paths:
        raise InputError("no price file was given")
    # One file is decompressed while another is parsed.
    with ThreadPoolExecutor(max_workers=3) as pool:
        files = list(pool.map(partial(read_price_file, now=time.time_ns()), paths))
    for file in files:
        if file.warning:
            print(f"{file.warning}; they are skipped", file=sys.stderr)
    return TickSource(files)
