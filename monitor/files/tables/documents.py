"""The records inside a JSON document, however its vendor wrapped them."""

import re
from typing import Any

from monitor.files.options import UnreadableError
from monitor.files.tables.headings import SYMBOL, Words

Record = dict[str, Any]

_DEEPEST = 12
# What a wrapper says of all the records in it.
_SHARED = Words(
    "symbol ticker instrument pair isin code currency timezone account accountid accountnumber"
)
_COLUMN_NAMES = Words("columns fields columnnames header headers")


def records_in(node: Any, depth: int = 0) -> list[Record]:
    if depth > _DEEPEST:
        raise UnreadableError(f"the JSON is nested more than {_DEEPEST} deep")
    if isinstance(node, dict):
        return _in_object(node, depth)
    if not isinstance(node, list):
        return []
    if node and all(map(_is_values, node)):
        return [{str(at): value for at, value in enumerate(row, 1)} for row in node]
    objects = [each for each in node if isinstance(each, dict)]
    if len(objects) == 1 or (objects and _holds_records(objects[0])):
        return [row for each in objects for row in records_in(each, depth + 1) or [flat(each)]]
    return [flat(each) for each in objects]


def flat(record: Record, prefix: str = "", depth: int = 0) -> Record:
    """Objects within it become columns with dotted names."""
    if depth > _DEEPEST or not any(isinstance(value, dict) for value in record.values()):
        return {prefix + key: value for key, value in record.items()} if prefix else record
    cells: Record = {}
    for key, value in record.items():
        inner = isinstance(value, dict)
        cells |= flat(value, f"{prefix}{key}.", depth + 1) if inner else {prefix + key: value}
    return cells


def _in_object(node: Record, depth: int) -> list[Record]:
    rows = _keyed(node, depth) or _named_rows(node) or _parallel(node)
    if not rows:
        parts = {key: records_in(value, depth + 1) for key, value in node.items()}
        rows = max(parts.values(), key=lambda part: len(part) * len(part and part[0]), default=[])
        alike = {
            key: part for key, part in parts.items() if part and part[0].keys() == rows[0].keys()
        }
        if len(alike) > 1 or (alike and next(iter(alike)).isupper()):
            rows = [_under(key, row) for key, part in alike.items() for row in part]
    shared = {
        key.rpartition(".")[2].strip(): value
        for key, value in flat(node).items()
        if isinstance(value, str) and key.count(".") <= 2 and key.rpartition(".")[2] in _SHARED
    }
    shared = {key: value for key, value in shared.items() if key != "code" or not value.isdigit()}
    return [shared | row for row in rows] if shared else rows


def _under(key: str, row: Record) -> Record:
    name = "symbol" if key.isupper() and not any(each in SYMBOL for each in row) else "key"
    return {"date" if _is_date(key) else name: key} | row


def _keyed(node: Record, depth: int) -> list[Record]:
    """A record under each date or symbol, or a column of values under each heading."""
    values = list(node.values())
    if node and all(map(_is_date, node)) and not any(isinstance(v, list) for v in values):
        return [
            _under(k, flat(v) if isinstance(v, dict) else {"value": v}) for k, v in node.items()
        ]
    if not values or not all(
        isinstance(v, dict) and v and _is_values([*v.values()]) for v in values
    ):
        return []
    if all(_is_date(key) or key.isdigit() for key in values[0]):
        keys = dict.fromkeys(key for value in values for key in value)
        return [_under(key, {name: each.get(key) for name, each in node.items()}) for key in keys]
    alike = len(values) > 1 and all(each.keys() == values[0].keys() for each in values)
    return [_under(key, value) for key, value in node.items()] if alike else []


def _named_rows(node: Record) -> list[Record]:
    """Rows as lists, beside a list of their columns' names."""
    names = next((v for key, v in node.items() if key in _COLUMN_NAMES and _is_values(v)), None)
    for rows in node.values() if names else ():
        if isinstance(rows, list) and rows and all(map(_is_values, rows)):
            index = node.get("index")
            records = [dict(zip(map(str, names or ()), row, strict=False)) for row in rows]
            if isinstance(index, list) and len(index) == len(rows):
                return [{"index": at} | row for at, row in zip(index, records, strict=True)]
            return records
    return []


def _parallel(node: Record) -> list[Record]:
    """A list for each column. At least one is the object's own."""
    longest = max((len(value) for value in node.values() if _is_values(value)), default=0)
    columns = {name: values for name, values in _lists(node, 0) if len(values) == longest}
    if len(columns) < 2:
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _lists(node: Record, depth: int) -> list[tuple[str, list[Any]]]:
    found = []
    for key, value in node.items():
        inner = value[0] if isinstance(value, list) and len(value) == 1 else value
        if _is_values(value):
            found.append((key, value))
        elif isinstance(inner, dict) and depth < 3:
            found += _lists(inner, depth + 1)
    return found


def _holds_records(record: Record) -> bool:
    lists = [value for value in record.values() if isinstance(value, list) and len(value) > 1]
    return any(isinstance(each[0], dict | list) for each in lists)


def _is_values(node: Any) -> bool:
    return (
        isinstance(node, list) and bool(node) and not any(isinstance(v, dict | list) for v in node)
    )


def _is_date(key: str) -> bool:
    return bool(re.match(r"\d{4}-\d\d-\d\d|\d{8,19}$", key))
