"""The CSV file of every judged forecast."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl

from monitor.errors import InputError, RunError
from riskcore.results import Judgement
from riskcore.settings import EngineSettings

_HEADER = b"timestamp,book,horizon,method,confidence,var,cvar,loss\n"
_BUFFERED_ROWS = 100_000


@contextmanager
def forecast_writer(path: Path, settings: EngineSettings) -> Iterator[Callable[[Judgement], None]]:
    """Yield a function that adds a judgement's rows to the file."""
    try:
        file = path.open("wb")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        with file:
            writer = _Writer(file, settings)
            yield writer.add
            writer.flush()
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}") from None


class _Writer:
    def __init__(self, file: BinaryIO, settings: EngineSettings) -> None:
        self._file = file
        self._books = pl.Series([_as_spreadsheet_text(name) for name in settings.books])
        self._methods = pl.Series(settings.methods)
        self._levels = pl.Series([str(level) for level in settings.confidence])
        self._pending: list[Judgement] = []
        self._rows = 0
        file.write(_HEADER)

    def add(self, judgement: Judgement) -> None:
        self._pending.append(judgement)
        self._rows += judgement.var.size
        if self._rows >= _BUFFERED_ROWS:
            self.flush()

    def flush(self) -> None:
        pending, self._pending, self._rows = self._pending, [], 0
        if not pending:
            return
        var = np.concatenate([each.var for each in pending])
        judged = ~np.isnan(var)
        row, method, level = np.nonzero(judged)
        judgement = np.repeat(np.arange(len(pending)), [len(each.books) for each in pending])[row]
        starts = pl.Series([each.start for each in pending], dtype=pl.Int64).cast(pl.Datetime("ns"))
        columns = {
            "timestamp": starts.dt.to_string("%Y-%m-%dT%H:%M:%S%.3fZ").gather(judgement),
            "book": self._books.gather(np.concatenate([each.books for each in pending])[row]),
            "horizon": pl.Series([each.horizon for each in pending]).gather(judgement),
            "method": self._methods.gather(method),
            "confidence": self._levels.gather(level),
            "var": var[judged],
            "cvar": np.concatenate([each.cvar for each in pending])[judged],
            "loss": np.concatenate([each.loss for each in pending])[row],
        }
        self._file.flush()
        pl.DataFrame(columns, nan_to_null=True).write_csv(self._file, include_header=False)


def _as_spreadsheet_text(name: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the name as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name
