"""What a change of settings costs an engine that is restored from its state."""

from collections.abc import Iterable
from functools import cache

from riskcore.books.ledger import Ledger
from riskcore.settings import EngineSettings
from riskcore.times import format_duration


def describe_changes(stored: EngineSettings, current: EngineSettings, ledger: Ledger) -> list[str]:
    """A sentence for everything that starts afresh, is dropped or is rebuilt."""
    notes = []
    before, after = _parts(stored), _parts(current)
    for kind in before:
        if added := _missing(after[kind], before[kind]):
            notes.append(f"new {kind}, with counts from zero: {added}")
        if removed := _missing(before[kind], after[kind]):
            notes.append(f"{kind} no longer configured, dropped with their counts: {removed}")
    if stored.model != current.model:
        notes.append("the model changed: variances and tails were refitted on the stored windows")
    for name, book in current.books.items():
        account = ledger.accounts[name]
        if account.live and account.positions != book.positions:
            notes.append(f"{name} keeps its live positions, which win over the configured ones")
        elif name in stored.books and book.positions != stored.books[name].positions:
            notes.append(f"{name} takes its newly configured positions")
    return notes


def position_warnings(settings: EngineSettings, ledger: Ledger) -> list[str]:
    """A sentence for each position whose terms are missing, or taken from its name."""
    known = settings.new_catalogue()
    warnings = cache(lambda symbol, currency: known.warnings([symbol], currency))
    return [
        f"book {name}: {warning}"
        for name, book in settings.books.items()
        for symbol in ledger.accounts[name].positions
        for warning in warnings(symbol, book.currency)
    ]


def _parts(settings: EngineSettings) -> dict[str, list[str]]:
    return {
        "books": list(settings.books),
        "bars": [format_duration(bar) for bar in settings.bar_sizes],
        "horizons": [
            f"{format_duration(each.bar * each.bars)} on {format_duration(each.bar)} bars"
            for each in settings.resolved_horizons
        ],
        "methods": list(settings.methods),
        "confidence levels": [str(level) for level in settings.confidence],
    }


def _missing(wanted: Iterable[str], present: Iterable[str]) -> str:
    there = set(present)
    return ", ".join(name for name in wanted if name not in there)
