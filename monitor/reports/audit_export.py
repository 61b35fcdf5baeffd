"""The audit as a file."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import msgspec

from monitor.reports.destination import write_atomically
from monitor.reports.spreadsheet import write_csv

_Entries = Sequence[Mapping[str, object]]
_COLUMNS = ("cursor", "timestamp", "type", "book", "by", "reason")


def _write_csv(path: Path, entries: _Entries) -> None:
    """The columns are the same for every type, whose own fields go in `details` as JSON."""

    def row(entry: Mapping[str, object]) -> list[str]:
        details = {name: value for name, value in entry.items() if name not in _COLUMNS}
        return [*(str(entry.get(name, "")) for name in _COLUMNS), _json(details)]

    write_csv(path, [*_COLUMNS, "details"], map(row, entries))


def _write_lines(path: Path, entries: _Entries) -> None:
    write_atomically(path, (f"{_json(each)}\n" for each in entries))


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


EXPORTS = {".csv": _write_csv, ".jsonl": _write_lines}
