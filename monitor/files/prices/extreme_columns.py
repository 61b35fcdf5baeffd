"""Which columns hold each bar's high and low, and which close they belong with."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from monitor.files.columns.grid import Column, looks_like_ticker
from monitor.files.prices.bar_headings import BarHeading, bar_heading
from monitor.files.prices.behaviour import Bar, Steps, find_bar
from monitor.files.prices.price_columns import Prices
from monitor.files.tables import headings

# A bar's range averages twice the move from its open to its close. A year's or a band's is wider.
_WIDEST_RANGE = 4


@dataclass(frozen=True, slots=True)
class ExtremeColumns:
    """All three are on one basis, which need not be the price's."""

    high: Column
    low: Column
    close: Column

    @property
    def columns(self) -> list[Column]:
        return [self.high, self.low, self.close]


def extreme_columns(
    prices: Prices, unused: Sequence[Column], steps: Steps
) -> ExtremeColumns | None:
    """None unless the price is a close, and a high and a low are surely of the same bar."""
    if (price := prices.price) is None or _is_quote(price):
        return None
    own = bar_heading(price.heading)
    if own.part not in ("close", None):
        return None
    named = [(bar_heading(each.heading), each) for each in unused if not _is_quote(each)]
    closes = [price]
    # Single letters are tickers too, so they count only where the values form a bar.
    if own.part and (prices.bars or not own.is_letter):
        closes += _on_the_other_basis(own, named)
        if found := next((each for close in closes for each in _by_headings(close, named)), None):
            return found
    return _by_values(closes, [*unused, price], steps)


def _is_quote(column: Column) -> bool:
    return any(side.suggested_by(column.heading) for side in (headings.BID, headings.ASK))


def _on_the_other_basis(own: BarHeading, named: list[tuple[BarHeading, Column]]) -> list[Column]:
    """The unadjusted close beside an adjusted one, or the reverse."""
    closes = [
        column
        for each, column in named
        if each.part == "close" and each.adjusted != own.adjusted and each.whose == own.whose
    ]
    closes.sort(
        key=lambda c: (not headings.CLOSE.suggested_by(c.heading), headings.PRICE.rank(c.heading))
    )
    return closes[:1]


def _by_headings(close: Column, named: list[tuple[BarHeading, Column]]) -> Iterator[ExtremeColumns]:
    own = bar_heading(close.heading)
    without_unit = bar_heading(re.sub(r"[(\[（].*", "", close.heading))
    for whose in (own.whose, without_unit.whose):
        highs, lows = (
            [c for each, c in named if each == BarHeading(part, own.adjusted, whose, own.is_letter)]
            for part in ("high", "low")
        )
        if len(highs) == len(lows) == 1:
            yield ExtremeColumns(highs[0], lows[0], close)


def _by_values(closes: list[Column], columns: list[Column], steps: Steps) -> ExtremeColumns | None:
    """For a table with no header, or with one in an unknown language."""
    bar = find_bar(sorted((c for c in columns if c.is_numeric), key=lambda c: c.at), steps)
    while bar and (narrower := find_bar(bar.inner, steps)):
        bar = narrower
    if not bar or not (_says_no_other(bar.high, "high") and _says_no_other(bar.low, "low")):
        return None
    opening, close = (bar.open, bar.close) if bar.close else _in_the_usual_order(bar)
    if not (opening and close) or close not in closes or bar_heading(close.heading).adjusted:
        return None
    ranges, moves = bar.high.values - bar.low.values, np.abs(close.values - opening.values)
    known = np.isfinite(ranges + moves)
    narrow = ranges[known].sum() < _WIDEST_RANGE * moves[known].sum()
    return ExtremeColumns(bar.high, bar.low, close) if narrow else None


def _says_no_other(column: Column, part: str) -> bool:
    """Whether its heading leaves room for it to be the bar's own high, or low."""
    heading = bar_heading(column.heading)
    if heading.part:
        return heading.part == part and not (heading.whose or heading.adjusted or heading.is_letter)
    numbered = any(map(str.isdigit, heading.whose))
    return not (numbered or _is_quote(column) or looks_like_ticker(column.heading))


def _in_the_usual_order(bar: Bar) -> tuple[Column | None, Column | None]:
    """The open and the close, where nothing but their places can tell them apart."""
    if bar.high.heading or bar.low.at != bar.high.at + 1:
        return None, None
    inner = {each.at: each for each in bar.inner}
    return inner.get(bar.high.at - 1), inner.get(bar.low.at + 1)
