"""Rows of one symbol are lots, unless another column says that they are something else."""

from collections.abc import Iterable
from itertools import pairwise

from monitor.files.advice import option
from monitor.files.columns.grid import Column, looks_like_ticker, some
from monitor.files.options import PositionOptions, UnreadableError
from monitor.files.positions import words
from monitor.files.positions.clutter import TOTAL, same_amount
from monitor.files.positions.layout import Layout, holds_dates, is_currency, is_date, is_isin
from monitor.files.positions.rows import DETAILS, LeftOut, Lot
from monitor.files.tables import headings
from monitor.files.tables.table import shown

_RIGHTS = frozenset({"call", "put", "calls", "puts"})


def by_symbol(lots: Iterable[Lot]) -> dict[str, list[Lot]]:
    groups: dict[str, list[Lot]] = {}
    for lot in lots:
        groups.setdefault(lot.symbol, []).append(lot)
    return groups


def without_details(
    lots: list[Lot], layout: Layout, left_out: LeftOut
) -> tuple[list[Lot], Column | None]:
    """Where a summary stands over its lots, only the summary counts. Also the column that tells."""
    lots = _without_group_sums(lots, left_out)
    groups = by_symbol(lots)
    repeated = [group for group in groups.values() if len(group) > 1]
    for column in layout.others if repeated else ():
        if (marks := _summary_marks(column, lots, repeated)) is None:
            continue
        summarised = {lot.symbol for lot in lots if lot.cells[column.at] in marks}
        details = [n for n in lots if n.symbol in summarised and n.cells[column.at] not in marks]
        lines = {lot.line for lot in details}
        left_out.setdefault(DETAILS, []).extend(sorted(lines))
        return [lot for lot in lots if lot.line not in lines], column
    return lots, None


def _without_group_sums(lots: list[Lot], left_out: LeftOut) -> list[Lot]:
    """A pivot table puts each group's name and sum over its tickers."""
    heads = [at for at, lot in enumerate(lots) if not looks_like_ticker(lot.symbol)]
    for head, end in pairwise([*heads, len(lots)]):
        if not same_amount(lots[head].quantity, sum(lot.quantity for lot in lots[head + 1 : end])):
            return lots
    left_out.setdefault(TOTAL, []).extend(lots[head].line for head in heads)
    return [lot for lot in lots if looks_like_ticker(lot.symbol)]


def _summary_marks(column: Column, lots: list[Lot], repeated: list[list[Lot]]) -> set[str] | None:
    cells = {lot.cells[column.at] for lot in lots}
    marks = {cell for cell in cells if cell in words.SUMMARY}
    if marks and any(cell in words.DETAIL for cell in cells):
        return marks
    # In any language, a summary is a row that is marked otherwise and equals the rest.
    if words.ACCOUNT.suggested_by(column.heading) or not any(len(group) > 2 for group in repeated):
        return None
    for mark in cells if len(cells) == 2 else cells & {""}:
        tops = [[lot for lot in group if lot.cells[column.at] == mark] for group in repeated]
        if all(
            len(top) == 1 and same_amount(2 * top[0].quantity, sum(lot.quantity for lot in group))
            for top, group in zip(tops, repeated, strict=True)
        ):
            return {mark}
    return None


def require_one_book(
    lots: list[Lot], layout: Layout, options: PositionOptions, chosen: set[int]
) -> None:
    """`chosen` are the columns in which the user picked rows."""
    if options.add_up:
        return
    repeated = [group for group in by_symbol(lots).values() if len(group) > 1]
    for column in layout.others:
        values = list(dict.fromkeys(filter(None, (lot.cells[column.at] for lot in lots))))
        if len(values) < 2 or column.at in chosen:
            continue
        pair = next(filter(None, (_differing(group, column) for group in repeated)), None)
        if words.ACCOUNT.suggested_by(column.heading) and not (column.numbers % 1).any():
            raise _several("books or accounts", column, values)
        if column.heading in words.AS_OF or (pair and _dates_snapshots(column, layout)):
            raise _several("dates", column, values[::-1])
        if pair and _divides(column, repeated):
            both = "+".join(each.choice for each in (*layout.symbol, column))
            raise UnreadableError(
                f"the rows of {pair[0].symbol} differ in {column.label} ({some(values)}), and may "
                f"not be lots; choose, as in {option('where', (column.choice, values[-1]))}, "
                f"part them with {option('symbol_column', both)}, or give {option('add_up', True)}"
            )
        if pair and _identifies(column):
            both = "+".join(each.choice for each in (*layout.symbol, column))
            first, second = (f"line {lot.line}, {shown(lot.cells)}" for lot in pair)
            raise UnreadableError(
                f"{pair[0].symbol} is two instruments, which differ in {column.label}: "
                f"{first}, and {second}; part them with {option('symbol_column', both)}, "
                f"or give {option('add_up', True)} if they are one"
            )


def require_own_symbols(lots: list[Lot], layout: Layout) -> None:
    """An option that is listed under its share's symbol would be held as that share."""
    strikes = [each for each in layout.others if words.STRIKE.suggested_by(each.heading)]
    rights = [c for c in layout.others if not _RIGHTS.isdisjoint(map(str.lower, c.distinct))]
    for lot in lots if strikes or rights else ():
        marks = [c for c in strikes if lot.cells[c.at].strip("0.,-")]
        marks += [c for c in rights if lot.cells[c.at].lower() in _RIGHTS]
        if marks and not any(map(str.isdigit, lot.symbol)):
            terms = [c for c in layout.others if c in strikes + rights or _is_option_term(c)]
            whole = "+".join(each.choice for each in (*layout.symbol, *terms))
            raise UnreadableError(
                f"line {lot.line} has {lot.cells[marks[0].at][:20]!r} in {marks[0].label}, and so "
                f"is an option and not {lot.symbol}; name a column of its own symbols, or give "
                + option("symbol_column", whole)
            )


def require_held(lots: list[Lot], layout: Layout, chosen: set[int]) -> None:
    """A list may have closed positions, or orders, among the open ones."""
    for column in (each for each in layout.others if each.at not in chosen):
        is_status, is_end = words.STATUS.suggested_by(column.heading), column.heading in words.ENDED
        for lot in lots if is_status or is_end else ():
            cell = lot.cells[column.at]
            if is_date(cell) if is_end else words.NOT_HELD.suggested_by(cell):
                key, value = ("where", "") if is_end else ("skip", cell)
                raise UnreadableError(
                    f"line {lot.line} has {cell[:40]!r} in {column.label}, and so may not be held; "
                    f"leave such rows out with {option(key, (column.choice, value))}"
                )


def _is_option_term(column: Column) -> bool:
    rights = {cell.lower() for cell in column.distinct} <= {"c", "p", "call", "put"}
    return not column.is_empty and (rights or headings.OTHER_DATE.suggested_by(column.heading))


def _differing(group: list[Lot], column: Column) -> tuple[Lot, Lot] | None:
    stated = [lot for lot in group if lot.cells[column.at]]
    others = (n for n in stated if n.cells[column.at].lower() != stated[0].cells[column.at].lower())
    return next(((stated[0], other) for other in others), None)


def _dates_snapshots(column: Column, layout: Layout) -> bool:
    """A lot has the date on which it was bought, and so does each ticket of a list."""
    tickets = any(
        headings.IDENTIFIER.suggested_by(c.heading)
        and c.is_whole
        and len(c.distinct) == len(c.cells)
        and c.numbers.min() > 999
        for c in layout.others
    )
    lots = words.LOT_DATE.suggested_by(column.heading) or layout.quantity.heading in words.LOTS
    return holds_dates(column) and not (
        tickets or lots or headings.OTHER_DATE.suggested_by(column.heading)
    )


def _divides(column: Column, repeated: list[list[Lot]]) -> bool:
    """Whether it is a second key of the table: each symbol has its few values, once each."""
    if words.DISTINCTION.suggested_by(column.heading):
        return True
    cells = [[lot.cells[column.at] for lot in group] for group in repeated]
    alike = all(all(each) and len(set(each)) == len(each) and each == cells[0] for each in cells)
    of_lots = words.LOT_DATE.suggested_by(column.heading) or words.DETAIL.suggested_by(
        column.heading
    )
    return (
        len(repeated) > 1 and alike and column.is_text and bool(column.filled.all()) and not of_lots
    )


def _identifies(column: Column) -> bool:
    named = words.NAME, headings.SYMBOL, words.STRIKE, words.MULTIPLIER
    expires = holds_dates(column) and "exp" in column.heading.lower()
    return (
        expires
        or any(each.suggested_by(column.heading) for each in named)
        or all(is_isin(cell) or is_currency(cell) for cell in column.distinct)
    )


def _several(what: str, column: Column, values: list[str]) -> UnreadableError:
    return UnreadableError(
        f"it has the positions of several {what}, in {column.label} ({some(values)}); choose one, "
        f"as in {option('where', (column.choice, values[0]))}, or give {option('add_up', True)}"
    )
