"""Each instrument's past daily closes: enough of them to build its model again, exactly."""

import math

import numpy as np

from riskcore.arrays import Floats, Ints
from riskcore.factors.model_rows import bar_returns
from riskcore.factors.ragged import each_series, places
from riskcore.model import ModelSettings
from riskcore.records import Records, State

CLOSE = np.dtype([("day", "i4"), ("price", "f8"), ("filed", "?")])  # filed: it was a daily row

_COMPARED = 5  # days that show whether two series are on one basis
_OTHER_BASIS = 0.02


class DailyCloses:
    """The oldest residual in a window came from a fit on the window before, so two are kept."""

    def __init__(self, model: ModelSettings, adaptive: bool = False) -> None:
        self._capacity = 2 * (model.window + min(model.refit_every, model.window) + 1)
        self._rings: Records = np.zeros((0, self._capacity), CLOSE)
        self._adaptive = adaptive
        self._sizes = np.zeros((0, self._capacity * adaptive), np.float32)  # see `finer`
        self._counts: Ints = np.zeros(0, np.int64)  # written to each ring
        self.appended: Ints = np.zeros(0, np.int64)
        self.edits: Ints = np.zeros(0, np.int64)

    def grow(self, count: int) -> None:
        if (held := len(self._counts)) < count:
            rings = np.zeros((max(count + count // 8, held * 3 // 2), self._capacity), CLOSE)
            used = min(int(self._counts.max(initial=0)), self._capacity)
            rings[:held, :used] = self._rings[:, :used]  # what is never written takes no memory
            sizes = np.zeros((len(rings), self._sizes.shape[1]), np.float32)
            sizes[:held, :used], self._sizes = self._sizes[:, :used], sizes
            self._rings, self._counts = rings, np.pad(self._counts, (0, len(rings) - held))
            self.appended = np.pad(self.appended, (0, len(rings) - held))
            self.edits = np.pad(self.edits, (0, len(rings) - held))

    def forget(self, instruments: Ints) -> None:
        self._counts[instruments] = 0
        self.edits[instruments] += 1

    def leaving(self, instruments: Ints) -> tuple[Ints, Floats, Floats, Floats]:
        """Those about to lose their oldest close: it, the one after, and that day's size."""
        full = instruments[self._counts[instruments] >= self._capacity]
        oldest, after = ((self._counts[full] + step) % self._capacity for step in (0, 1))
        prices = self._rings["price"]
        return (
            full,
            prices[full, oldest],
            prices[full, after],
            self._sizes[full, after].astype(float),
        )

    def append(
        self, instruments: Ints, day: int, prices: Floats, filed: bool, sizes: Floats | None = None
    ) -> None:
        closes = np.empty(len(instruments), CLOSE)
        closes["day"], closes["price"], closes["filed"] = day, prices, filed
        counts = self._counts[instruments]
        self._rings[instruments, counts % self._capacity] = closes
        if self._adaptive:
            self._sizes[instruments, counts % self._capacity] = 0.0 if sizes is None else sizes
        self._counts[instruments] = counts + 1
        self.appended[instruments] += 1

    def of(self, instrument: int) -> Records:
        """A copy, oldest first."""
        count, ring = int(self._counts[instrument]), self._rings[instrument]
        closes: Records = ring[:count].copy() if count <= self._capacity else np.roll(ring, -count)
        return closes

    def sizes_of(self, instrument: int) -> Floats:
        """By finer data, for each of its closes."""
        count, ring = int(self._counts[instrument]), self._sizes[instrument].astype(np.float64)
        sizes: Floats = ring[:count] if count <= self._capacity else np.roll(ring, -count)
        return sizes

    def replace(self, instrument: int, closes: Records) -> None:
        """By the same days at other prices, if it has any."""
        kept, sizes = closes[-self._capacity :], self.sizes_of(instrument)
        self._sizes[instrument, : len(sizes)] = sizes
        self._rings[instrument, : len(kept)], self._counts[instrument] = kept, len(kept)
        self.edits[instrument] += 1

    @property
    def lengths(self) -> Ints:
        return np.minimum(self._counts, self._capacity)

    def cut(self, instruments: Ints, newest: Ints) -> State:
        at = places(self._counts[instruments] - newest, newest) % self._capacity
        rows = instruments.repeat(newest)
        return {
            "lengths": newest.copy(),
            **{n: self._rings[n][rows, at] for n in CLOSE.names or ()},
            **({"size": self._sizes[rows, at]} if self._adaptive else {}),
        }

    def restore(self, state: State) -> None:
        same, form = state.get("same"), (self._capacity, self._adaptive)
        if isinstance(same, DailyCloses) and (same._capacity, same._adaptive) == form:
            vars(self).update(vars(same))
            return
        for instrument, block, part in each_series(state):
            length = self._counts[instrument] = min(part.stop - part.start, self._capacity)
            for name in CLOSE.names or ():
                self._rings[name][instrument, :length] = block[name][part.stop - length : part.stop]
            if self._adaptive and "size" in block:
                self._sizes[instrument, :length] = block["size"][part.stop - length : part.stop]
            elif self._adaptive:  # so that the next checkpoint has the new column from its base on
                self.edits[instrument] += 1


def daily_returns(closes: Records, additive: bool) -> Floats:
    """For each close. The first is NaN."""
    prices = closes["price"]
    return bar_returns(np.append(np.nan, prices)[:-1], prices, np.full(len(prices), additive))


def closes_from_returns(
    days: Ints, returns: Floats, last: tuple[int, float], additive: bool
) -> Records:
    """For state that kept only returns. The date of the close before the first is a guess."""
    closes = np.zeros(len(days) + 1, CLOSE)
    closes["filed"], closes["price"] = True, last[1]
    closes["day"] = [days[0] - 1, *days] if len(days) else last[0]
    if additive:
        closes["price"][:-1] -= np.cumsum(returns[::-1])[::-1]
    else:
        closes["price"][:-1] /= np.cumprod(1 + returns[::-1])[::-1]
    return closes


def merge_closes(held: Records, given: Records, additive: bool) -> Records:
    """The closes that a history gives, and those held for other days.

    A row that a file once had and has no longer is dropped. Where the two are on different bases,
    as after a vendor's adjustment, the older part is put on that of the newer.
    """
    first, last = given["day"][[0, -1]]
    within = (held["day"] >= first) & (held["day"] <= last)
    older, newer, given = held[held["day"] < first], held[held["day"] > last], given.copy()
    _, ours, theirs = np.intersect1d(held["day"], given["day"], return_indices=True)
    if len(ours) and not additive:
        ratios = given["price"][theirs] / held["price"][ours]
        _join(given, newer, 1 / float(np.median(ratios[-_COMPARED:])))
        ratios = given["price"][theirs] / held["price"][ours]
        _join(older, given, float(np.median(ratios[:_COMPARED])))
    ticked = held[within & ~held["filed"] & ~np.isin(held["day"], given["day"])]
    merged = np.concatenate([older, given, ticked, newer])
    return merged[merged["day"].argsort(kind="stable")]


def same_closes(held: Records, merged: Records, whole: bool) -> bool:
    """Unless `held` is `whole`, closes from before its first have left the model anyway."""
    if not whole and len(merged):
        merged = merged[merged["day"] > held["day"][0]]
        held = held[1:]
    return np.array_equal(held["day"], merged["day"]) and np.allclose(
        held["price"], merged["price"], rtol=1e-9, atol=1e-12
    )


def _join(earlier: Records, later: Records, factor: float) -> None:
    """Scale the earlier closes, if that takes a jump out from between the two."""
    if len(earlier) and len(later) and abs(math.log(factor)) > _OTHER_BASIS:
        jump = math.log(later["price"][0] / earlier["price"][-1])
        if abs(jump - math.log(factor)) < abs(jump):
            earlier["price"] *= factor
