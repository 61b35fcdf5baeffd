"""The audit's entries of the day: who changed what, and why."""

from collections.abc import Iterator, Mapping

from monitor.reports.day.gathering import Day
from monitor.reports.day.wording import money
from monitor.reports.markup import Html, note, table, tag

_MOST_ENTRIES, _LONGEST_DETAILS = 100, 240
_FIRST_KEPT = ("trading", "violation")
_NO_DETAILS = ("cursor", "id", "type", "timestamp", "book", "by", "reason")


def audit_table(day: Day) -> Iterator[Html]:
    if day.unread_audit:
        yield tag("p", f"The audit could not be read: {day.unread_audit}.", class_="caution")
        return
    if not day.audit:
        yield note(f"The audit has no change on {day.date} in UTC.")
        return
    kept = sorted(day.audit, key=lambda each: each["type"] not in _FIRST_KEPT)[:_MOST_ENTRIES]
    yield note(f"The audit's entries of {day.date} in UTC, without pre-trade checks.")
    if len(kept) < len(day.audit):
        yield note(
            f"{len(kept)} of {len(day.audit):,}, with trading states and violations before any "
            "other. The command tailwatch audit has them all."
        )
    rows = (
        [
            tag("span", each["timestamp"][11:19], class_="flag"),
            each["book"],
            each["type"].replace("_", " "),
            each.get("by", ""),
            tag("span", each.get("reason", ""), class_="prose"),
            tag("span", _details(each), class_="prose"),
        ]
        for each in sorted(kept, key=lambda each: each["timestamp"])
    )
    headings = ["Time", "Book", "Change", "By", "Reason", "Details"]
    yield tag("div", table(headings, [], rows), class_="wide")


def _details(entry: Mapping[str, object]) -> str:
    text = _in_words({name: value for name, value in entry.items() if name not in _NO_DETAILS})
    return text if len(text) <= _LONGEST_DETAILS else f"{text[:_LONGEST_DETAILS]}\u2026"


def _in_words(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(
            f"{name} ({_in_words(each)})" if isinstance(each, dict) else f"{name} {_in_words(each)}"
            for name, each in value.items()
            if each is not None
        )
    if isinstance(value, float):
        return money(value) if abs(value) >= 1e6 else f"{value:,.8g}"
    return str(value)
