"""Ticks from a library user's columns. The engine's kernels trust their input, so it is checked."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import ArrayLike

from riskcore.arrays import Floats, Ints
from riskcore.feed.ticks import Ticks
from riskcore.names import LONGEST_NAME, is_name
from riskcore.times import parse_duration

_EARLIEST, _LATEST = np.datetime64("1900"), np.datetime64("2100")


def make_ticks(
    symbols: Sequence[str],
    times: ArrayLike,
    prices: ArrayLike,
    *,
    spacing: str | None = None,
    signed: Collection[str] = (),
) -> Ticks:
    """Ticks from three columns of one length, in the order of arrival.

    `times` are datetime64 values in UTC. `spacing`, such as "1d", says that the rows are the
    closes of bars of that size. Only the `signed` symbols may have prices of zero or less.
    """
    if isinstance(symbols, str):
        raise ValueError(f"symbols is {symbols[:80]!r}; give a symbol for each tick, in a list")
    instants, values = np.asarray(times), np.array(prices, np.float64)
    if not instants.shape == values.shape == (len(symbols),):
        raise ValueError(
            f"symbols, times and prices have the shapes {(len(symbols),)}, {instants.shape} and "
            f"{values.shape}; give three columns of one length"
        )
    numbers: dict[str, int] = {}
    codes = np.array([numbers.setdefault(each, len(numbers)) for each in symbols], np.int64)
    for symbol in numbers:
        if not (isinstance(symbol, str) and is_name(symbol)):
            raise ValueError(
                f"symbols has {symbol!r:.80}; a symbol is 1 to {LONGEST_NAME} printable "
                "characters with no space at either end"
            )
    _check_prices(values, np.array([symbol in signed for symbol in numbers], np.bool_)[codes])
    span = parse_duration(spacing) if spacing else 0
    return Ticks(tuple(map(str, numbers)), codes, _nanoseconds(instants), values, span)


def _check_prices(prices: Floats, signed: np.ndarray) -> None:
    for row in np.flatnonzero(~(np.isfinite(prices) & (signed | (prices > 0))))[:1]:
        raise ValueError(
            f"prices[{row}] is {prices[row]:g}; a price is finite, and above zero unless its "
            "symbol is in `signed`"
        )


def _nanoseconds(times: np.ndarray) -> Ints:
    if len(times) and times.dtype.kind != "M":
        raise ValueError(f"times are of type {times.dtype}; give datetime64 values in UTC")
    # Compared as days, since a far date would wrap round as nanoseconds.
    days = times.astype("datetime64[D]")
    for row in np.flatnonzero(~((days >= _EARLIEST) & (days < _LATEST)))[:1]:
        raise ValueError(f"times[{row}] is {times[row]}; give a time from 1900 to 2099")
    return times.astype("datetime64[ns]").astype(np.int64)
