"""The rows of a broker's table that are no holding: totals, cash, titles and small print."""

import math

from monitor.files.columns.grid import looks_like_ticker
from monitor.files.columns.numbers import MISSING
from monitor.files.positions import words
from monitor.files.positions.layout import Layout, is_currency
from monitor.files.positions.sections import filled, has_number, title_side

NOTE, TOTAL, NO_SYMBOL = "a note", "a total", "no symbol"


def same_amount(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-9)


class Clutter:
    """Follows a table from its top, since a total is known by the rows above it."""

    def __init__(self, header: list[str], layout: Layout, keep_cash: bool) -> None:
        self._layout, self._width, self._keep_cash = layout, len(filled(header)), keep_cash
        self._is_report = any(each.is_numeric for each in layout.others)
        symbols, named = layout.symbol[0].distinct, layout.symbol[0].filled
        self._has_tickers = 2 * sum(map(looks_like_ticker, symbols)) >= len(symbols)
        # What the rows with a symbol say, to tell a nameless holding from one of their lots.
        self._said = {
            cell
            for each in layout.others
            for cell, kept in zip(each.cells, named, strict=True)
            if kept
        }
        # As written and as signed: of all the rows so far, and of those since the last total.
        self._sums: list[float] = []
        self._line = self._count = 0
        self._past_the_end = False

    def hold(self, written: float, signed: float) -> None:
        amounts = [written, signed] * 2
        self._sums = [a + b for a, b in zip(self._sums or [0] * 4, amounts, strict=True)]
        self._count += 1
        self._past_the_end = False

    def reason(self, line: int, symbol: str, amount: float | None, cells: list[str]) -> str | None:
        """Why the row is left out, or None if it must be a holding."""
        after_gap, self._line = line > self._line + 1 > 1, line
        texts = [cell for cell in filled(cells) if not has_number([cell])]
        blank = amount is None and cells[self._layout.quantity.at].lower() in MISSING
        sums = amount is not None and any(same_amount(amount, each) for each in self._sums)
        if self._is_total(symbol, texts, blank, sums):
            self._sums[2:] = [0, 0] if self._sums else []
            return TOTAL
        if any(map(words.CASH.suggested_by, texts)) and self._is_cash(symbol, blank, cells):
            return "cash"
        if not symbol and amount:
            described = any(len(cell) > 3 and cell not in self._said for cell in texts)
            return NO_SYMBOL if described else TOTAL if sums else None
        if self._is_note(symbol, amount, len(filled(cells)), after_gap):
            self._past_the_end |= after_gap and bool(self._sums)
            return NOTE
        return None

    def _is_total(self, symbol: str, texts: list[str], blank: bool, sums: bool) -> bool:
        """TOTAL and SUM are tickers too, and funds have "Total" in their names."""
        is_ticker = looks_like_ticker(symbol) and not symbol.isdigit()
        if sums and symbol and self._has_tickers and not is_ticker and self._count > 1:
            return True
        if symbol in words.TOTAL and not (is_ticker and self._is_report):
            return True
        label = symbol if symbol and not symbol.isdigit() else " ".join(texts)
        return (blank or sums) and words.TOTAL.suggested_by(label)

    def _is_cash(self, symbol: str, blank: bool, cells: list[str]) -> bool:
        """CASH is a ticker too, and "Cash" is a type of account that holds shares."""
        others, is_ticker = self._layout.others, looks_like_ticker(symbol)
        names = [cells[c.at] for c in others if not words.KIND.suggested_by(c.heading)]
        if blank:
            named = any(map(words.CASH.suggested_by, [symbol, *names]))
            return named or not is_ticker or is_currency(symbol)
        if self._keep_cash or not self._is_report:
            return False
        if words.CASH.suggested_by(symbol) and not is_ticker:
            return self._has_tickers
        if not symbol or is_currency(symbol):
            return True  # and one of its cells says so
        return words.CASH.suggested_by(symbol) and any(map(words.CASH.suggested_by, names))

    def _is_note(self, symbol: str, amount: float | None, count: int, after_gap: bool) -> bool:
        if symbol.endswith(":") or (not amount and not any(map(str.isalnum, symbol))):
            return True
        sparse = count == 1 or 2 * count <= self._width
        if looks_like_ticker(symbol) and any(map(str.isalpha, symbol)):
            return False
        if amount is None and sparse and self._past_the_end:
            return True
        is_prose = (count == 1 or self._has_tickers) and bool(
            " " in symbol
            or not symbol.isascii()
            or len(symbol) > 24
            or words.ASSET_CLASS.suggested_by(symbol)
            or title_side(symbol)
        )
        if amount is None:
            return is_prose and (sparse or after_gap)
        return is_prose and after_gap and words.POSITIONS.suggested_by(symbol)
