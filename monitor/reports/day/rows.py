"""The day's records as a CSV file, with one row for each book."""

from collections.abc import Sequence
from pathlib import Path

from monitor.reports.day.standing import trading_pnl, violations
from monitor.reports.spreadsheet import Cell, write_csv
from riskcore.record.results import DayRecord

_NESTED = ("format", "breaches", "limits", "contributors", "stress")
_CONTRIBUTORS = 3


def write_records(path: Path, records: Sequence[DayRecord], simulated: bool) -> None:
    rows = [_flattened(each, simulated) for each in records]
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    write_csv(path, headings, ([row.get(heading) for heading in headings] for row in rows))


def _flattened(record: DayRecord, simulated: bool) -> dict[str, Cell]:
    """Limits are summed up, because every book may name its own."""
    row: dict[str, Cell] = {
        name: getattr(record, name) for name in record.__struct_fields__ if name not in _NESTED
    }
    known = [each for each in record.limits if each.peak_utilization is not None]
    nearest = max(known, key=lambda each: each.peak_utilization or 0.0, default=None)
    row |= {
        "trading_pnl": trading_pnl(record),
        "simulated": simulated,
        "limit_violations": violations(record),
        "violated_limits": ", ".join(each.name for each in record.limits if each.violations),
        "most_used_limit": nearest.name if nearest else None,
        "peak_utilization": nearest.peak_utilization if nearest else None,
    }
    largest = record.contributors or []
    for place in range(_CONTRIBUTORS):
        part = largest[place] if place < len(largest) else None
        row[f"contributor_{place + 1}"] = part.symbol if part else None
        row[f"contributor_{place + 1}_var"] = part.component_var if part else None
    for count in record.breaches:
        row[f"observations:{count.horizon}:{count.confidence}"] = count.observations
        row[f"breaches:{count.horizon}:{count.confidence}"] = count.breaches
    return row | {f"stress:{name}": pnl for name, pnl in (record.stress or {}).items()}
