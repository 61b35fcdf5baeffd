"""Each symbol's prices, reduced to the closes of bars."""

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from monitor.errors import InputError
from monitor.files.source import TickSource
from riskcore.arrays import Floats, Ints
from riskcore.times import DAY, HOUR, MINUTE, SECOND, format_duration

_TICK_BARS = (DAY, HOUR, 15 * MINUTE, 5 * MINUTE, MINUTE, 10 * SECOND, SECOND)
_ENOUGH_BARS = 1000
# Daily closes are not this far apart for most of a file.
_LONG_WEEKEND = 4 * DAY


@dataclass(frozen=True, slots=True, eq=False)
class Series:
    symbol: str
    read: int  # the count of prices
    first: int
    last: int
    last_price: float
    bar: int
    times: Ints  # of the bars' closes
    closes: Floats


def split_series(source: TickSource, symbols: Sequence[str], bar: int | None) -> list[Series]:
    """The named symbols, or all of them. Without a bar, each gets one to suit its prices."""
    for symbol in symbols:
        if symbol not in source.symbols:
            known = get_close_matches(symbol.upper(), source.symbols) or source.symbols[:10]
            raise InputError(f"--symbol is {symbol!r}, which has no prices; try {', '.join(known)}")
    parts = source.by_span()
    codes = np.concatenate([part.codes for part in parts])
    times = np.concatenate([part.times for part in parts])
    prices = np.concatenate([part.prices for part in parts])
    spans = np.repeat([part.span for part in parts], [len(part) for part in parts])
    order = np.lexsort((times, codes))
    groups = np.split(order, np.searchsorted(codes[order], np.arange(1, len(source.symbols))))
    rows = {name: each for name, each in zip(source.symbols, groups, strict=True) if len(each)}
    return [
        _reduce(name, times[rows[name]], prices[rows[name]], int(spans[rows[name]].max()), bar)
        for name in dict.fromkeys(symbols or rows)
        if name in rows
    ]


def _reduce(symbol: str, times: Ints, prices: Floats, span: int, asked: int | None) -> Series:
    # As in the engine, the highest price stands for the ticks that share a timestamp.
    ends = _last_of_each(times)
    instants, highs = times[ends], np.maximum.reduceat(prices, np.append(0, ends[:-1] + 1))
    usual_gap = int(np.quantile(np.diff(instants), 0.5, method="lower")) if len(ends) > 1 else 0
    spacing = usual_gap if span == DAY and usual_gap > _LONG_WEEKEND else span
    if asked and asked < spacing:
        raise InputError(
            f"--bar is {format_duration(asked)}, but the prices of {symbol} are "
            f"{format_duration(spacing)} apart"
        )
    width = asked or min(span, DAY) or _bar_for_ticks(instants)
    closes = _last_of_each(instants // width)
    return Series(
        symbol,
        len(times),
        int(times[0]),
        int(times[-1]),
        float(prices[-1]),
        max(width, spacing),
        instants[closes],
        highs[closes],
    )


def _bar_for_ticks(times: Ints) -> int:
    enough = (bar for bar in _TICK_BARS if len(_last_of_each(times // bar)) > _ENOUGH_BARS)
    return next(enough, _TICK_BARS[-1])


def _last_of_each(keys: Ints) -> Ints:
    return np.append(np.flatnonzero(np.diff(keys)), len(keys) - 1)
