"""The rows that a user chose by their values."""

from collections.abc import Sequence

import polars as pl

from monitor.files.options import Conditions, TableOptions
from monitor.files.tables.headings import chosen


class Selection:
    def __init__(self, header: Sequence[str], options: TableOptions) -> None:
        self._tests = [
            *_tests(header, options.where, "where", True),
            *_tests(header, options.skip, "skip", False),
        ]
        self.columns = {at for at, _, wanted in self._tests if wanted}

    def keeps(self, row: Sequence[str]) -> bool:
        return all((row[at].lower() in values) == wanted for at, values, wanted in self._tests)

    def of(self, chunk: pl.DataFrame) -> pl.DataFrame:
        for at, values, wanted in self._tests:
            cell = pl.col(str(at)).fill_null("").str.strip_chars().str.to_lowercase()
            chunk = chunk.filter(cell.is_in(values) == wanted)
        return chunk


def _tests(
    header: Sequence[str], conditions: Conditions, key: str, wanted: bool
) -> list[tuple[int, list[str], bool]]:
    return [
        (
            chosen(header, column, key),
            [each.strip().lower() for each in ([values] if isinstance(values, str) else values)],
            wanted,
        )
        for column, values in conditions.items()
    ]
