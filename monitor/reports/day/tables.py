"""The report's tables over all books. Nothing in them is a sum of books."""

from collections.abc import Iterator, Mapping, Sequence

from monitor.reports.day import standing
from monitor.reports.day.gathering import Day
from monitor.reports.day.tree import Branch, worst_first
from monitor.reports.day.wording import figure_of, flag, money, percent, some
from monitor.reports.markup import Html, note, table, tag
from riskcore.record.results import DayRecord

_MOST_LIMITS = 100
_DEEPEST = 6  # of the levels that are indented


def books_table(day: Day, tree: Sequence[Branch], anchors: Mapping[str, str]) -> Iterator[Html]:
    figures = some(list(dict.fromkeys(map(figure_of, day.records))))
    unit = _only_currency(day)
    yield note(
        f"VaR is the {figures}. Amounts are in {unit or 'the currency beside each book'}. "
        "A parent includes its children. The worst come first."
    )
    if len(tree) < len(day.records):
        yield note(
            f"These are the worst {len(tree):,} of {len(day.records):,} books, counting their "
            "parents. The CSV report has them all."
        )
    rows = (
        [
            _name(Branch(r, depth), anchors, unit),
            money(r.pnl, signed=True),
            money(r.opening_var),
            money(r.closing_var),
            money(r.closing_cvar),
            percent(standing.peak_use(r)) if r.limits else "no limit",
            percent(r.coverage),
            tag("span", *_flags(r), class_="notes"),
        ]
        for r, depth in tree
    )
    var, cvar = (_closing(day, name) for name in ("VaR", "CVaR"))
    headings = ["P&L", "Opening VaR", var, cvar, "Peak limit use", "Coverage", "Notes"]
    yield _wide(table(["Book"], headings, rows))


def changes_table(day: Day, tree: Sequence[Branch], anchors: Mapping[str, str]) -> Iterator[Html]:
    unit = _only_currency(day)
    yield note(
        "Markets and positions add up to the change in VaR. The P&L on the opening positions and "
        "that from trading add up to the day's. A book's first day has no day before."
    )
    rows = (
        [
            _name(Branch(r, depth), anchors, unit),
            money(standing.previous_var(r)),
            money(r.var_change_from_markets, signed=True),
            money(r.var_change_from_positions, signed=True),
            money(r.closing_var),
            money(r.opening_positions_pnl, signed=True),
            money(standing.trading_pnl(r), signed=True),
        ]
        for r, depth in tree
    )
    headings = ["VaR the day before", "From markets", "From positions", _closing(day, "VaR")]
    headings += ["P&L on opening positions", "P&L from trading"]
    yield _wide(table(["Book"], headings, rows))


def limits_table(records: Sequence[DayRecord]) -> Iterator[Html]:
    limits = [(record, limit) for record in worst_first(records) for limit in record.limits]
    if not limits:
        yield note("No book has a limit.")
        return
    limits.sort(key=lambda pair: (not pair[1].violations, -(pair[1].peak_utilization or 0)))
    if len(limits) > _MOST_LIMITS:
        violated = sum(limit.violations > 0 for _, limit in limits)
        yield note(f"The worst {_MOST_LIMITS} of {len(limits):,} limits. Violated: {violated:,}.")
    rows = (
        [
            tag("span", record.book, class_="name"),
            limit.name,
            percent(limit.peak_utilization),
            flag(f"{limit.violations:,}", "red") if limit.violations else "0",
            f"{100 * limit.max:g}%"
            if limit.measure == "price_band"
            else f"{money(limit.max)} {record.currency}",
            limit.measure,
        ]
        for record, limit in limits[:_MOST_LIMITS]
    )
    yield _wide(table(["Book", "Limit"], ["Peak use", "Violations", "Maximum", "Measure"], rows))
    if any(limit.peak_utilization is None for _, limit in limits):
        yield note("A limit has no peak if it applies to single orders, or was unknown all day.")


def _wide(content: Html) -> Html:
    return tag("div", content, class_="wide")


def _closing(day: Day, figure: str) -> str:
    return f"Closing {figure}" if day.final else f"{figure} now"


def _only_currency(day: Day) -> str | None:
    currencies = {each.currency for each in day.records}
    return currencies.pop() if len(currencies) == 1 else None


def _name(branch: Branch, anchors: Mapping[str, str], unit: str | None) -> Html:
    name = branch.record.book
    label = tag("a", name, href=f"#{anchors[name]}") if name in anchors else name
    indent = f"padding-left:{min(branch.depth, _DEEPEST) * 0.9:g}em"
    label, currency = (
        label if branch.depth else tag("b", label),
        tag("small", branch.record.currency),
    )
    return tag("span", label, *(() if unit else (" ", currency)), class_="name", style=indent)


def _flags(record: DayRecord) -> Iterator[Html]:
    for applies, text, colour in (
        (standing.violations(record), "violation", "red"),
        (standing.is_beyond_var(record), "exception" if record.final else "beyond VaR", "red"),
        (standing.has_low_coverage(record), "low coverage", "amber"),
        (record.doubtful, "doubtful", "amber"),
        (record.positions_replaced, "positions replaced", "amber"),
    ):
        if applies:
            yield flag(text, colour)
