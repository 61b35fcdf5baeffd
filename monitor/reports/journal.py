"""A backtest's losses and VaRs at one level, kept on disk until the report draws them."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

import numpy as np

from monitor.backtest.pooling import USUAL_LEVEL
from monitor.errors import RunError
from riskcore.records import Records
from riskcore.results import Judgement
from riskcore.settings import EngineSettings

_BUFFERED_BYTES = 1 << 24


class Journal:
    """Rows go to the file in blocks sorted by book, so reading a book touches no other's."""

    def __init__(self, file: IO[bytes], settings: EngineSettings) -> None:
        self.level = min(settings.confidence, key=lambda level: abs(level - USUAL_LEVEL))
        self._column = settings.confidence.index(self.level)
        self._horizons = [each.name for each in settings.resolved_horizons]
        self._file = file
        var = ("var", "f8", (len(settings.methods),))
        self._row = np.dtype([("case", "i8"), ("time", "M8[ns]"), ("loss", "f8"), var])
        self._buffer = np.empty(
            _BUFFERED_BYTES // self._row.itemsize + len(settings.books), self._row
        )
        self._filled = 0
        self.span: tuple[int, int] | None = None  # the first and last judged bars
        self._extents: dict[int, list[tuple[int, int]]] = {}  # each case's offsets and lengths

    def add(self, judgement: Judgement) -> None:
        if self._filled + len(judgement.books) > len(self._buffer):
            self._flush()
        rows = self._buffer[self._filled : self._filled + len(judgement.books)]
        rows["case"] = judgement.books * len(self._horizons) + self._horizons.index(
            judgement.horizon
        )
        rows["time"], rows["loss"] = judgement.start, judgement.loss
        rows["var"] = judgement.var[:, :, self._column]
        self._filled += len(rows)
        first, last = self.span or (judgement.start, judgement.start)
        self.span = min(first, judgement.start), max(last, judgement.start)

    def read(self, book: int, horizon: int) -> Records:
        """The `time`, `loss` and each method's `var` of every judged period, oldest first."""
        self._flush()
        data = bytearray()
        for offset, length in self._extents.get(book * len(self._horizons) + horizon, ()):
            self._file.seek(offset)
            data += self._file.read(length)
        return np.frombuffer(data, self._row)

    def _flush(self) -> None:
        rows, self._filled = self._buffer[: self._filled], 0
        rows = rows[np.argsort(rows["case"], kind="stable")]
        try:
            end, size = self._file.seek(0, 2), self._row.itemsize
            self._file.write(rows.tobytes())
            self._file.flush()
        except OSError as error:
            raise RunError(f"cannot write the report's scratch file: {error.strerror}") from None
        cases = np.unique(rows["case"], return_index=True, return_counts=True)
        for case, first, count in np.column_stack(cases).tolist():
            self._extents.setdefault(case, []).append((end + first * size, count * size))


@contextmanager
def open_journal(settings: EngineSettings) -> Iterator[Journal]:
    file = tempfile.TemporaryFile()  # noqa: SIM115
    try:
        yield Journal(file, settings)
    finally:
        with suppress(OSError):  # closing repeats a failed write, which is already reported
            file.close()
