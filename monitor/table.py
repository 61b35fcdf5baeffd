"""The books, as a table for the terminal."""

from collections.abc import Sequence

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from riskcore.engine.results import BookSnapshot, RiskFigure

_SHOWN_CONFIDENCE = 0.99
_STYLES = {"ok": "green", "warming": "yellow", "stale": "bold red"}
_ZONE_STYLES = {"amber": "yellow", "red": "bold red"}
_DASH = "-"


def books_table(books: Sequence[BookSnapshot]) -> RenderableType:
    """A row for each book and horizon, then why any book's status is not ok."""
    if not books:
        return Text("No books.")
    currencies = {book.currency for book in books}
    table = Table(box=None, pad_edge=False, header_style="bold")
    # Only the name gives way to a narrow terminal: a number cut short is a wrong number.
    table.add_column("Book", overflow="fold")
    table.add_column("Status", no_wrap=True)
    for heading in ("Value", "P&L today", "Horizon", "VaR", "CVaR", "Breaches"):
        table.add_column(heading, justify="right", no_wrap=True)
    for book in books:
        lead = [
            _text(book.book if len(currencies) == 1 else f"{book.book} ({book.currency})"),
            _text(book.status, _STYLES[book.status]),
            _money(book.value),
            _money(book.pnl_today),
        ]
        for cells in [_risk_cells(each) for each in _headline(book)] or [[Text(_DASH)] * 4]:
            table.add_row(*lead, *cells)
            lead = [Text()] * len(lead)
    reasons = [
        _text(f"{book.book}: {book.reason}", _STYLES[book.status]) for book in books if book.reason
    ]
    return Group(table, _legend(books, currencies), *reasons)


def _headline(book: BookSnapshot) -> list[RiskFigure]:
    """For each horizon, the first method's figure at the confidence nearest to 99%."""
    figures = [figure for figure in book.risk if figure.method == book.risk[0].method]
    levels = (figure.confidence for figure in figures)
    level = min(levels, key=lambda each: abs(each - _SHOWN_CONFIDENCE), default=None)
    return [figure for figure in figures if figure.confidence == level]


def _risk_cells(figure: RiskFigure) -> list[Text]:
    record = _text(
        f"{figure.breaches}/{figure.observations}", _ZONE_STYLES.get(figure.zone or "", "")
    )
    return [_text(figure.horizon), _money(figure.var), _money(figure.cvar), record]


def _legend(books: Sequence[BookSnapshot], currencies: set[str]) -> Text:
    figures = [figure for book in books for figure in _headline(book)]
    parts = list(dict.fromkeys(f"{each.method} at {each.confidence * 100:g}%" for each in figures))
    if len(currencies) == 1:
        parts.append(f"in {books[0].currency}")
    if newest := max(book.as_of or "" for book in books):
        parts.append(f"newest price {newest}")
    return _text(", ".join(parts), "dim")


def _money(amount: float | None) -> Text:
    """About eight characters at most, with at least three significant digits."""
    if amount is None:
        return Text(_DASH)
    size = abs(amount)
    if size >= 1e15 or 0 < size < 1:
        return Text(f"{amount:#.3g}")
    for unit, suffix in ((1e12, "T"), (1e9, "B"), (1e6, "M")):
        if size >= unit:
            return Text(f"{amount / unit:.2f}{suffix}")
    return Text(f"{amount:,.0f}" if size >= 1000 else f"{amount:z.2f}")


def _text(text: str, style: str = "") -> Text:
    """Neither markup nor terminal escapes are obeyed."""
    return Text("".join(each if each.isprintable() else "?" for each in text), style)
