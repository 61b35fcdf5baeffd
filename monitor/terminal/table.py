"""Books, decisions and positions, as tables for the terminal."""

import math
from collections.abc import Mapping, Sequence

from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.text import Text

from agents.messages.requests import BookTrading
from monitor.schemas import Difference
from monitor.terminal.cells import new_table, plain_text
from monitor.terminal.long_table import LongTable
from riskcore.limits.decisions import Decision
from riskcore.live.positions import BookPositions
from riskcore.results import BookSnapshot, Estimate, EstimateReason, LimitFigure, RiskFigure

_SHOWN_CONFIDENCE = 0.99
_STYLES = {"ok": "green", "warming": "yellow", "stale": "bold red"}
_ZONE_STYLES = {"amber": "yellow", "red": "bold red"}
# From the best state to the worst.
_LIMIT_STYLES = {"ok": "green", "warning": "yellow", "unknown": "yellow", "violated": "bold red"}
_DASH = "-"
_AUDITED = (  # the fields that say briefly what an entry is about
    *("state", "limit", "change", "count", "cancels", "symbol", "date", "amount", "quantity"),
    *("price", "decision", "reservation", "cause"),
)
_MOST_NAMED = 5  # symbols for each reason
_ESTIMATES: dict[EstimateReason, str] = {
    "unknown_terms": "looks like an option and has no terms, so left out",
    "no_price": "never priced, so left out or guessed",
    "fill_price": "no tick yet, so marked at the last fill",
    "unadjusted": "waiting for you to correct a dividend",
    "old_price": "old price, so marked at the last tick",
    "suspected_split": "a jump that looks like an undeclared split",
    "history_gap": "sessions missing from the history",
    "not_open": "not traded since the market opened",
    "young": "too few bars, so risk is a cautious estimate",
    "proxied": "too few bars, so returns are borrowed",
    "short_history": "short history, so older scenarios are estimated",
    "bad_quote": "its last price gives no sound implied volatility, so the one before stands",
    "inferred_terms": "taken for a currency pair from its name",
    "volatility": "no volatility symbol, so volatility risk is a cautious estimate",
}


def books_table(books: Sequence[BookSnapshot]) -> RenderableType:
    """A row for each book and horizon, each book's worst limit, and what to know of its figures."""
    if not books:
        return Text("No books.")
    currencies = {book.currency for book in books}
    table = new_table(
        ["Book"], ["Value", "P&L today", "Horizon", "VaR", "CVaR", "Breaches"], "Status"
    )
    for book in books:
        lead = [
            plain_text(book.book if len(currencies) == 1 else f"{book.book} ({book.currency})"),
            plain_text(book.status, _STYLES[book.status]),
            _money(book.value),
            _money(book.pnl_today),
        ]
        for cells in [_risk_cells(each) for each in _headline(book)] or [[Text(_DASH)] * 4]:
            table.add_row(*lead, *cells)
            lead = [Text()] * len(lead)
    reasons = [
        plain_text(f"{book.book}: {book.reason}", _STYLES[book.status])
        for book in books
        if book.reason
    ]
    estimates = [
        line
        for book in books
        for line in _estimates(
            f"{book.book}: coverage", book.coverage, book.estimated, book.proxied
        )
    ]
    doubts = [
        plain_text(
            f"{book.book}: the {each.horizon} figures of {each.method} are doubtful", "yellow"
        )
        for book in books
        for each in _headline(book)
        if each.doubtful
    ]
    restricted = [
        plain_text(f"{book.book} is {book.trading}: {book.trading_reason}", "bold red")
        for book in books
        if book.trading != "active"
    ]
    notes = (*estimates, *doubts, *reasons, *restricted)
    return Group(LongTable(table), _legend(books, currencies), *_worst_limits(books), *notes)


def trading_lines(book: BookTrading) -> RenderableType:
    """What is in force after a change, which need not be what was asked for."""
    lines = [f"{book.book} is {book.state}."]
    if book.trading != book.state:
        lines = [
            f"{book.book}'s own state is {book.state}, but it is still {book.trading}, "
            f"{book.trading_reason}"
        ]
    lines += [f"Its descendant {name} stays {own}." for name, own in book.restricted.items()]
    return Group(*map(plain_text, lines))


def audit_table(entries: Sequence[Mapping[str, object]]) -> RenderableType:
    if not entries:
        return Text("No entries.")
    table = new_table(["Time", "Type", "Book", "By", "What", "Reason"], [])
    for each in entries:
        what = ", ".join(f"{key} {each[key]}" for key in _AUDITED if each.get(key) is not None)
        cells = each["timestamp"], each["type"], each["book"], each.get("by"), what
        table.add_row(*(plain_text(str(cell or "")) for cell in (*cells, each.get("reason"))))
    return table


def decision_table(decision: Decision) -> RenderableType:
    style = "green" if decision.decision == "allow" else "bold red"
    parts: list[RenderableType] = [
        plain_text(f"{decision.decision} ({decision.reason}): {decision.message}", style)
    ]
    if decision.limits:
        table = new_table(["Book", "Limit"], ["Before", "After", "With reserved", "Max"])
        for each in decision.limits:
            amounts = map(_money, (each.before, each.after, each.after_reserved, each.max))
            row_style = None if each.passes else "bold red"
            table.add_row(plain_text(each.book), plain_text(each.name), *amounts, style=row_style)
        parts.append(table)
    parts += _estimates("Coverage after the trade", decision.coverage, decision.estimated, {})
    if decision.max_quantity is not None:
        parts.append(Text(f"The largest quantity that passes is {decision.max_quantity:.15g}."))
    if decision.reservation:
        parts.append(plain_text(f"Reserved as {decision.reservation} until {decision.expires_at}."))
    return Group(*parts)


def positions_table(book: BookPositions) -> RenderableType:
    if not book.positions:
        return plain_text(f"{book.book} holds nothing.")
    table = new_table(["Symbol"], ["Quantity", "Value", "Exposure"])
    for each in book.positions:
        amounts = _money(each.value), _money(each.exposure)
        table.add_row(plain_text(each.symbol), f"{each.quantity:,.15g}", *amounts)
    return table


def difference_table(difference: Difference) -> RenderableType:
    summary = plain_text(
        f"{difference.book}: {len(difference.changes):,} position(s) would change, and "
        f"{difference.unchanged:,} would stay. Nothing was changed."
    )
    table = new_table(["Symbol"], ["Now", "In the file", "Change"])
    for each in difference.changes:
        amounts = f"{each.now:,.15g}", f"{each.then:,.15g}", f"{each.then - each.now:+,.12g}"
        table.add_row(plain_text(each.symbol), *amounts)
    return Group(table, summary) if difference.changes else summary


def _worst_limits(books: Sequence[BookSnapshot]) -> list[RenderableType]:
    table = new_table(["Book", "Worst limit"], ["Value", "Max", "Used"], "State")
    for book in books:
        if limit := max(book.limits, key=_severity, default=None):
            table.add_row(
                plain_text(book.book),
                plain_text(limit.name),
                plain_text(limit.state, _LIMIT_STYLES[limit.state]),
                _money(limit.value),
                _money(limit.max),
                _DASH if limit.utilization is None else f"{limit.utilization:.1%}",
            )
    return [Text(), LongTable(table)] if table.row_count else []


def _estimates(
    title: str, coverage: float | None, estimated: Sequence[Estimate], proxies: Mapping[str, str]
) -> list[RenderableType]:
    """The coverage and a line for each reason, or nothing if no figure rests on an estimate."""
    groups: dict[EstimateReason, list[str]] = {reason: [] for reason in _ESTIMATES}
    for each in estimated:
        groups[each.reason].append(each.symbol)
    # An underlying or an exchange rate can borrow returns without being a position.
    groups["proxied"] += sorted(proxies.keys() - {each.symbol for each in estimated})
    lines = [
        Padding(
            plain_text(f"{_ESTIMATES[reason]}: {_some(symbols, proxies)}"),
            (0, 0, 0, 2),
            expand=False,
        )
        for reason, symbols in groups.items()
        if symbols
    ]
    if not lines and coverage in (None, 1):
        return []
    lead = f"{title} {_share(coverage)}{'; these rest on estimates:' if lines else ''}"
    return [plain_text(lead, "yellow"), *lines]


def _some(symbols: Sequence[str], proxies: Mapping[str, str]) -> str:
    names = ", ".join(
        f"{each} (proxy {proxies[each]})" if each in proxies else each
        for each in symbols[:_MOST_NAMED]
    )
    more = len(symbols) - _MOST_NAMED
    return f"{names} and {more:,} more" if more > 0 else names


def _share(coverage: float | None) -> str:
    """Rounded down, so that nearly all does not read as all."""
    return "unknown" if coverage is None else f"{math.floor(coverage * 1000 + 1e-6) / 10:g}%"


def _severity(limit: LimitFigure) -> tuple[int, float]:
    return list(_LIMIT_STYLES).index(limit.state), limit.utilization or 0.0


def _headline(book: BookSnapshot) -> list[RiskFigure]:
    """For each horizon, the first method's figure at the confidence nearest to 99%."""
    figures = [figure for figure in book.risk if figure.method == book.risk[0].method]
    levels = (figure.confidence for figure in figures)
    level = min(levels, key=lambda each: abs(each - _SHOWN_CONFIDENCE), default=None)
    return [figure for figure in figures if figure.confidence == level]


def _risk_cells(figure: RiskFigure) -> list[Text]:
    record = plain_text(
        f"{figure.breaches}/{figure.observations}", _ZONE_STYLES.get(figure.zone or "", "")
    )
    return [plain_text(figure.horizon), _money(figure.var), _money(figure.cvar), record]


def _legend(books: Sequence[BookSnapshot], currencies: set[str]) -> Text:
    figures = [figure for book in books for figure in _headline(book)]
    parts = list(dict.fromkeys(f"{each.method} at {each.confidence * 100:g}%" for each in figures))
    if len(currencies) == 1:
        parts.append(f"in {books[0].currency}")
    if newest := max(book.as_of or "" for book in books):
        parts.append(f"newest price {newest}")
    return plain_text(", ".join(parts), "dim")


def _money(amount: float | None) -> Text:
    """About eight characters at most, with at least three significant digits."""
    if amount is None:
        return Text(_DASH)
    size = abs(amount)
    if size >= 1e15 or 1e-9 < size < 1:  # less is what rounding leaves of zero
        return Text(f"{amount:#.3g}")
    for unit, suffix in ((1e12, "T"), (1e9, "B"), (1e6, "M")):
        if size >= unit:
            return Text(f"{amount / unit:.2f}{suffix}")
    return Text(f"{amount:,.0f}" if size >= 1000 else f"{amount:z.2f}")
