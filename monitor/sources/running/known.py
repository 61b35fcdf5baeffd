"""What a vendor has said of one symbol: its listing and its past prices, as they are stored."""

from collections.abc import Sequence

import msgspec
import numpy as np

from monitor.sources.base.items import Bar, Listing
from riskcore.feed.ticks import Ticks
from riskcore.records import Records
from riskcore.times import DAY

BAR = np.dtype([(name, "<i8" if name == "time" else "<f8") for name in Bar._fields])


class Known(msgspec.Struct, frozen=True, tag="known/1"):
    origin: str  # of the source that was asked
    asked: str  # the name that it was asked for
    listing: Listing
    pairs: tuple[tuple[str, str], ...] = ()  # the exchange rates that it serves as
    # The positions are in the shares of this day, and of the splits that were known by then.
    first_day: int | None = None
    earlier_splits: tuple[str, ...] = ()
    splits: dict[str, float] = {}  # the others
    bars: dict[int, bytes] = {}  # finished ones, by their size

    def rows(self, bar: int) -> Records:
        return np.frombuffer(self.bars.get(bar, b""), BAR)


def history_ticks(series: Sequence[tuple[str, Known, float]]) -> list[Ticks]:
    """From symbols and their scales, a batch for each bar size."""
    history = []
    for bar in sorted({bar for _, known, _ in series for bar in known.bars}, reverse=True):
        having = [each for each in series if each[1].bars.get(bar)]
        if not having:
            continue
        parts = [known.rows(bar) for _, known, _ in having]
        rows, codes = np.concatenate(parts), np.repeat(np.arange(len(parts)), [*map(len, parts)])
        order = rows["time"].argsort(kind="stable")
        rows, codes, extremes = rows[order], codes[order], None
        if bar == DAY:
            with np.errstate(all="ignore"):
                extremes = np.column_stack([rows["high"], rows["low"]]) / rows["close"][:, None]
            sound = (extremes[:, 0] >= 1) & (extremes[:, 1] <= 1) & (extremes[:, 1] > 0)
            sound &= np.isfinite(extremes[:, 0]) & (rows["close"] > 0)
            extremes = np.where(sound[:, None], extremes, np.nan).astype(np.float32)
        prices = rows["close"] / (1 / np.array([scale for *_, scale in having]))[codes]
        times = rows["time"] + (0 if bar == DAY else bar - 1)  # a close is at its bar's end
        symbols = tuple(symbol for symbol, *_ in having)
        history.append(Ticks(symbols, codes, times, prices, bar, extremes))
    return history
