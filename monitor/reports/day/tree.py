"""Which books a report shows, and in what order."""

from collections.abc import Sequence
from typing import NamedTuple

from monitor.reports.day.standing import badness
from riskcore.record.results import DayRecord

MOST_LISTED, MOST_DETAILED = 150, 20
_MOST_FIRMS = 5


class Branch(NamedTuple):
    record: DayRecord
    depth: int


def worst_first(records: Sequence[DayRecord]) -> list[DayRecord]:
    return sorted(records, key=badness, reverse=True)


def as_tree(records: Sequence[DayRecord], most: int | None = None) -> list[Branch]:
    """The worst books under their parents. A family stands where its worst member would."""
    by_name = {each.book: each for each in records}
    places: dict[str, int] = {}
    lines: dict[str, list[str]] = {}
    for record in [*firms(records)[:_MOST_FIRMS], *worst_first(records)]:
        if most is not None and len(lines) >= most:
            break
        line = [record.book]
        while (parent := by_name[line[0]].parent) in by_name and parent not in line:
            line.insert(0, parent)
        for depth, name in enumerate(line):
            places.setdefault(name, len(places))
            lines.setdefault(name, line[: depth + 1])
    order = sorted(lines, key=lambda name: [places[each] for each in lines[name]])
    return [Branch(by_name[name], len(lines[name]) - 1) for name in order]


def firms(records: Sequence[DayRecord]) -> list[DayRecord]:
    """The books that have children and no parent, worst first."""
    names, parents = {each.book for each in records}, {each.parent for each in records}
    return worst_first([r for r in records if r.book in parents and r.parent not in names])


def detailed(records: Sequence[DayRecord]) -> list[DayRecord]:
    chosen = {each.book: each for each in [*firms(records)[:_MOST_FIRMS], *worst_first(records)]}
    return list(chosen.values())[:MOST_DETAILED]
