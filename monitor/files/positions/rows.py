"""Which rows of a table are holdings. Any that is neither one nor plainly clutter refuses it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from monitor.files.advice import option
from monitor.files.columns.grid import Column, looks_like_ticker
from monitor.files.columns.numbers import MISSING, Marks, parse_numbers
from monitor.files.columns.sides import sign_of
from monitor.files.options import NO_COLUMN, PositionOptions, UnreadableError
from monitor.files.positions import words
from monitor.files.positions.layout import Layout, is_currency
from monitor.files.positions.sections import Section, filled, has_number, title_side
from monitor.files.tables.table import shown

LeftOut = dict[str, list[int]]  # the lines left out for each reason


@dataclass(frozen=True, slots=True)
class Lot:
    line: int
    symbol: str
    quantity: float
    cells: list[str]


def same_amount(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-9)


class LotReader:
    def __init__(
        self, section: Section, layout: Layout, options: PositionOptions, separator: str
    ) -> None:
        self._section, self._layout, self._options = section, layout, options
        amounts = [each for each in (layout.quantity, layout.short) if each]
        texts = pl.Series([cell for each in amounts for cell in each.cells], dtype=pl.String)
        witnesses = (each.distinct[:200] for each in layout.others[:50])
        self.mark = options.decimal or Marks().add(texts).decide(witnesses, separator == ";") or "."
        self._width = len(section.header) or math.inf
        self._is_report = sum(each.is_numeric for each in layout.others) > 0
        symbols = layout.symbol[0].distinct
        self._has_tickers = 2 * sum(map(looks_like_ticker, symbols)) >= len(symbols)
        # What the rows with a symbol say, to tell a nameless holding from one of their lots.
        named = layout.symbol[0].filled
        self._said = {
            cell
            for each in layout.others
            for cell, kept in zip(each.cells, named, strict=True)
            if kept
        }

    def lots(self, left_out: LeftOut) -> Iterator[Lot]:
        layout, rows = self._layout, self._section.rows
        side_value = layout.side if layout.side and self._by_sign(layout.side) else None
        numbers = zip(*map(self._numbers, (layout.quantity, layout.short, side_value)), strict=True)
        group_side, totals, previous = title_side(self._section.title), _Totals(), 0
        account = 0  # the line at which another account began
        for (line, cells), (amount, short, value) in zip(rows, numbers, strict=True):
            symbol = " ".join(filled([cells[each.at] for each in layout.symbol]))
            if layout.short and (amount is not None or short is not None):
                amount = (amount or 0) - abs(short or 0)
            after_gap, previous = line > previous + 1 > 1, line
            if reason := self._clutter(symbol, amount, cells, totals, after_gap):
                left_out.setdefault(reason, []).append(line)
                if reason == "a note" and 0 < len(title := filled(cells)) <= 2:
                    group_side = title_side(title[0]) or group_side
                    if words.ACCOUNT.suggested_by(title[0][:60]) and totals.count:
                        account = line
                continue
            slipped = len(cells) > self._width and any(cells[int(self._width) :])
            if not symbol or amount is None or math.isnan(amount) or slipped:
                raise self._bad_row(line, cells, symbol, slipped)
            if account and not self._options.add_up:
                raise UnreadableError(
                    f"another account begins at line {account}; give each its own file, "
                    f"or give {option('add_up', True)}"
                )
            sign = group_side if layout.side is None else self._sign(line, cells, amount, value)
            totals.add(amount, quantity := -abs(amount) if sign == -1 else amount)
            yield Lot(line, symbol, quantity, cells)

    def _by_sign(self, side: Column) -> bool:
        return (
            side.is_numeric
            and self._options.short is None
            and bool((side.numbers < 0).any() or not words.SIDE.suggested_by(side.heading))
        )

    def _numbers(self, column: Column | None) -> list[float | None]:
        if column is None:
            return [None] * len(self._section.rows)
        texts = pl.Series([cells[column.at] for _, cells in self._section.rows], dtype=pl.String)
        return parse_numbers(texts, self.mark).to_list()

    def _clutter(
        self,
        symbol: str,
        amount: float | None,
        cells: list[str],
        totals: "_Totals",
        after_gap: bool,
    ) -> str | None:
        texts = [cell for cell in filled(cells) if not has_number([cell])]
        blank = amount is None and cells[self._layout.quantity.at].lower() in MISSING
        is_ticker = looks_like_ticker(symbol)
        is_prose = not is_ticker and (self._has_tickers or len(filled(cells)) == 1)
        sums = amount is not None and totals.match(amount)
        if symbol in words.TOTAL and (blank or sums or not is_ticker or not self._is_report):
            return totals.close()
        label = symbol if symbol and not is_ticker else " ".join(texts)
        if (
            (blank or sums)
            and (not is_ticker or symbol.isdigit() or (sums and symbol in ("SUM", "SUMME")))
            and words.TOTAL.suggested_by(label)
        ):
            return totals.close()
        if any(map(words.CASH.suggested_by, texts)) and self._is_cash(symbol, blank, cells):
            return "cash"
        if not symbol:
            if amount is None:
                return "a note"
            if sums:
                return totals.close()
            described = any(len(cell) > 3 and cell not in self._said for cell in texts)
            return "no symbol" if described else None
        sparse = (
            2 * len(filled(cells)) <= len(filled(self._section.header)) or len(filled(cells)) == 1
        )
        is_word = not is_ticker and (
            " " in symbol
            or len(symbol) > 24
            or words.ASSET_CLASS.suggested_by(symbol)
            or title_side(symbol)
        )
        if symbol.endswith(":") or (
            amount is None and is_word and is_prose and (sparse or after_gap)
        ):
            return "a note"
        if (
            is_word
            and is_prose
            and after_gap
            and not self._is_report
            and words.POSITIONS.suggested_by(symbol)
        ):
            return "a note"
        return None

    def _is_cash(self, symbol: str, blank: bool, cells: list[str]) -> bool:
        """CASH is a ticker too, and "Cash" is a type of account that holds shares."""
        others = [cells[each.at] for each in self._layout.others]
        if blank:
            typed = [
                cells[c.at] for c in self._layout.others if not words.KIND.suggested_by(c.heading)
            ]
            return (
                not looks_like_ticker(symbol)
                or any(map(words.CASH.suggested_by, [symbol, *typed]))
                or is_currency(symbol)
            )
        if self._options.keep_cash or not self._is_report:
            return False
        if words.CASH.suggested_by(symbol) and not looks_like_ticker(symbol):
            return self._has_tickers
        names_money = not symbol or is_currency(symbol) or words.CASH.suggested_by(symbol)
        return names_money and any(map(words.CASH.suggested_by, others))

    def _sign(self, line: int, cells: list[str], amount: float, value: float | None) -> int:
        side, short = self._layout.side, self._options.short
        assert side is not None
        cell = cells[side.at]
        if self._by_sign(side):
            return -1 if (value or 0) < 0 else 0
        sign = sign_of(cell) if cell else 0
        if short is not None:
            sign = -1 if cell.lower() == short.lower() else sign or 0
        if sign is None:
            raise UnreadableError(
                f"line {line} has {cell[:40]!r} in {side.label}, which is neither long nor short; "
                f"name the word for short with {option('short')}, "
                f"or give {option('side_column', NO_COLUMN)}"
            )
        if sign == 1 and amount < 0:
            raise UnreadableError(
                f"line {line} is {cell!r} and yet negative; "
                f"give {option('side_column', NO_COLUMN)} if the quantities have the right signs"
            )
        return sign

    def _bad_row(self, line: int, cells: list[str], symbol: str, slipped: bool) -> UnreadableError:
        start, first = f"line {line} is {shown(cells)}", self._layout.symbol[0]
        if slipped:
            return UnreadableError(
                f"{start}, with more fields than the header; put a number such as 1,000 in quotes"
            )
        leave = f"leave it out with {option('skip', (first.choice, cells[first.at]))}"
        if not symbol:
            return UnreadableError(f"{start}, with no symbol; write one, or {leave}")
        return UnreadableError(
            f"{start}, with no number in {self._layout.quantity.label}; "
            f"write a signed quantity, such as -1000, or {leave}"
        )


class _Totals:
    """What a row of totals would say: for all the rows so far, or for those since the last."""

    def __init__(self) -> None:
        self._all, self._recent = [0.0, 0.0], [0.0, 0.0]
        self.count = 0

    def add(self, written: float, signed: float) -> None:
        self.count += 1
        for sums in (self._all, self._recent):
            sums[0] += written
            sums[1] += signed

    def match(self, amount: float) -> bool:
        return self.count > 0 and any(same_amount(amount, s) for s in (*self._all, *self._recent))

    def close(self) -> str:
        self._recent = [0.0, 0.0]
        return "a total"
