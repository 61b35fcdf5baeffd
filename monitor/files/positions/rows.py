"""From a table's rows to signed lots. One that is neither a lot nor plainly clutter refuses it."""

import math
import re
from dataclasses import dataclass

import polars as pl

from monitor.files.advice import option
from monitor.files.columns.grid import Column
from monitor.files.columns.numbers import Marks, parse_numbers
from monitor.files.columns.sides import sign_of
from monitor.files.options import NO_COLUMN, PositionOptions, UnreadableError
from monitor.files.positions import words
from monitor.files.positions.clutter import NOTE, Clutter, same_amount
from monitor.files.positions.layout import YES, Layout, is_date, ticks_shorts
from monitor.files.positions.sections import Section, filled, title_side
from monitor.files.tables.headings import plain_word
from monitor.files.tables.table import shown

LeftOut = dict[str, list[int]]  # the lines left out for each reason
DETAILS = "lots under a summary"

_MOST_NAMELESS = 2000


@dataclass(frozen=True, slots=True)
class Lot:
    line: int
    symbol: str
    quantity: float
    cells: list[str]


class LotReader:
    def __init__(
        self, section: Section, layout: Layout, options: PositionOptions, separator: str
    ) -> None:
        self._section, self._layout, self._options = section, layout, options
        amounts = [each for each in (layout.quantity, layout.short) if each]
        texts = pl.Series([cell for each in amounts for cell in each.cells], dtype=pl.String)
        witnesses = (each.distinct[:200] for each in layout.others[:50])
        # Quantities are mostly whole, so 1.250 is in doubt, except in the manual's own format.
        names = [plain_word(heading) for heading in section.header if heading]
        in_doubt = separator != "" and (separator, names) != (",", ["symbol", "quantity"])
        self.mark = options.decimal or Marks().add(texts).decide(witnesses, in_doubt) or "."

    def lots(self, left_out: LeftOut) -> list[Lot]:
        layout, section = self._layout, self._section
        side_value = layout.side if layout.side and self._by_sign(layout.side) else None
        numbers = zip(*map(self._numbers, (layout.quantity, layout.short, side_value)), strict=True)
        clutter = Clutter(section.header, layout, self._options.keep_cash)
        group_side, account = title_side(section.title), 0
        lots: list[Lot] = []
        nameless: list[Lot] = []  # these must add up to the holding above them
        for (line, cells), (amount, short, value) in zip(section.rows, numbers, strict=True):
            parts = (cells[each.at] for each in layout.symbol)
            symbol = " ".join(part for part in parts if filled([part]) or part in ("NA", "ND"))
            symbol = "" if is_date(symbol) and not symbol.isdigit() else symbol
            if layout.short and (amount is not None or short is not None):
                amount = (amount or 0) - abs(short or 0)
            if reason := clutter.reason(line, symbol, amount, cells):
                left_out.setdefault(reason, []).append(line)
                if reason == NOTE and 0 < len(title := filled(cells)) <= 2:
                    group_side = title_side(title[0]) or group_side
                    account = (
                        line if lots and words.ACCOUNT.suggested_by(title[0][:30]) else account
                    )
                continue
            slipped = bool(section.header) and any(cells[len(section.header) :])
            if amount is None or math.isnan(amount) or slipped or (nameless and symbol):
                raise self._bad_row(nameless[0] if nameless else Lot(line, symbol, 0, cells))
            if account and not self._options.add_up:
                raise UnreadableError(
                    f"another account begins at line {account}; give each its own file, "
                    f"or give {option('add_up', True)}"
                )
            sign = group_side if layout.side is None else self._sign(line, cells, amount, value)
            lot = Lot(line, symbol, -abs(amount) if sign == -1 else amount, cells)
            (lots if symbol else nameless).append(lot)
            if symbol:
                clutter.hold(amount, lot.quantity)
            elif lots and same_amount(
                abs(sum(n.quantity for n in nameless)), abs(lots[-1].quantity)
            ):
                left_out.setdefault(DETAILS, []).extend(each.line for each in nameless)
                nameless = []
            elif len(nameless) > _MOST_NAMELESS:
                break
        if nameless:
            raise self._bad_row(nameless[0])
        return lots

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
        in_thousands = re.search(r"\b000s?\b|thousands", column.heading, re.IGNORECASE)
        return (parse_numbers(texts, self.mark) * (1000 if in_thousands else 1)).to_list()

    def _sign(self, line: int, cells: list[str], amount: float, value: float | None) -> int:
        side, short = self._layout.side, self._options.short
        assert side is not None
        cell = cells[side.at]
        if ticks_shorts(side):
            return -1 if cell.lower() in YES else 0
        if self._by_sign(side):
            return -1 if (value or 0) < 0 else 0
        sign = sign_of(cell) if cell else 0
        if short is not None:
            sign = -1 if cell.lower() == short.lower() else sign or 0
        if sign is None:
            raise UnreadableError(
                f"line {line} has {cell[:40]!r} in {side.label}, which is neither long nor short; "
                f"leave such rows out with {option('skip', (side.choice, cell))}, "
                f"name the word for short with {option('short')}, "
                f"or give {option('side_column', NO_COLUMN)}"
            )
        if sign == 1 and amount < 0:
            raise UnreadableError(
                f"line {line} is {cell!r} and yet negative; "
                f"give {option('side_column', NO_COLUMN)} if the quantities have the right signs"
            )
        return sign

    def _bad_row(self, row: Lot) -> UnreadableError:
        start, first = f"line {row.line} is {shown(row.cells)}", self._layout.symbol[0]
        if self._section.header and any(row.cells[len(self._section.header) :]):
            return UnreadableError(
                f"{start}, with more fields than the header; put a number such as 1,000 in quotes"
            )
        leave = f"leave it out with {option('skip', (first.choice, row.cells[first.at]))}"
        if not row.symbol:
            return UnreadableError(f"{start}, with no symbol; write one, or {leave}")
        return UnreadableError(
            f"{start}, with no number in {self._layout.quantity.label}; "
            f"write a signed quantity, such as -1000, or {leave}"
        )
