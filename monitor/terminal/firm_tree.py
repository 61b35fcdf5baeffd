"""A small firm on one screen of a terminal: a line for each book, under its parent."""

from collections.abc import Iterator, Sequence

from rich.table import Table
from rich.text import Text

from monitor.terminal.cells import new_table, plain_text
from riskcore.results import BookSnapshot

_STYLES = {
    "ok": "green",
    "warming": "yellow",
    "stale": "bold red",
    "warning": "yellow",
    "violated": "bold red",
    "reduce_only": "bold yellow",
    "halted": "bold red",
}


def firm_tree(books: Sequence[BookSnapshot]) -> Table:
    table = new_table(
        ["Book"], ["P&L today", "1d 99% VaR", "Limit use", "State", "Trading"], "Status"
    )
    for depth, book in _under(None, books, 0):
        daily = (each.var for each in book.risk if (each.horizon, each.confidence) == ("1d", 0.99))
        limit = max(book.limits, key=lambda each: each.utilization or 0.0, default=None)
        table.add_row(
            plain_text("  " * depth + book.book),
            _state(book.status),
            _figure(book.pnl_today, "+z,.0f"),
            _figure(next(daily, None), ",.0f"),
            _figure(limit.utilization if limit else None, ".0%"),
            _state(limit.state if limit else ""),
            _state(book.trading),
        )
    return table


def _under(
    parent: str | None, books: Sequence[BookSnapshot], depth: int
) -> Iterator[tuple[int, BookSnapshot]]:
    names = {book.book for book in books}
    for book in books:
        if (book.parent if book.parent in names else None) == parent:
            yield depth, book
            yield from _under(book.book, books, depth + 1)


def _state(state: str) -> Text:
    return Text(state, _STYLES.get(state, ""))


def _figure(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
