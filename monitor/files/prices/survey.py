"""One pass over a table's ticks: how far apart they are, and whether any contradict each other."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from riskcore.arrays import Flags, Ints
from riskcore.records import Records
from riskcore.times import DAY, FOREVER, HOUR, MINUTE, NEVER, SECOND

# Daily closes come less than a day apart around a clock change or a half-day session.
_SHORTEST_DAY = 20 * HOUR
_MOST_GAPS = 1000  # distinct lengths that are counted, from the shortest
_JUMP = 0.005
_ENOUGH_GAPS = 10
# The period in days that each gap in days may stand for, allowing for holidays.
_PERIODS = {7: (5, 9), 14: (12, 16), 30: (26, 35), 91: (85, 96), 365: (358, 372)}
_PERIOD_OF_GAP = np.zeros(374, np.int64)
for _number, (_least, _most) in enumerate(_PERIODS.values(), 1):
    _PERIOD_OF_GAP[_least : _most + 1] = _number
_SUNDAY, _FRIDAY = 3, 1  # 1970 began on a Thursday


@dataclass(frozen=True, slots=True)
class Step:
    """From one price of a symbol to its next."""

    code: int
    time: int
    prices: tuple[float, float]


class Survey:
    def __init__(self, symbols: int, tolerance: float = 1e-5) -> None:
        """Prices within `tolerance` of each other are the same, but for rounding."""
        self._tolerance = tolerance
        self._last_time, self._last_price = np.full(symbols, NEVER), np.zeros(symbols)
        self._gaps: Counter[int] = Counter()
        self._periods = np.zeros((symbols, len(_PERIODS) + 1), np.int64)
        # Rows at a time of day that may be a midnight further east, and those on each weekday.
        self._evenings = np.zeros((symbols, 7), np.int64)
        self._earliest_evening = np.full(symbols, DAY)
        self._midnights = np.zeros(symbols, np.int64)  # as London has in winter
        # When each symbol first had closes on two days running, and its long gaps until then.
        self._daily_from, self._long_before = np.full(symbols, FOREVER), np.zeros(symbols, np.int64)
        self._rows = np.zeros(symbols, np.int64)
        self.steps = self.clashes = self.jumps = 0
        self.clash: Step | None = None  # the first time that has two prices
        self.jump: Step | None = None

    def take(self, batches: Iterable[Records], enough: int | None = None) -> bool:
        """False if a symbol's times went back. Stops after `enough` gaps of under a second."""
        for ticks in batches:
            if not self._add(ticks):
                return False
            if enough is not None and self._gaps[0] > enough:
                break
        return True

    @property
    def span(self) -> int:
        """The shortest gap, up to a day, that is more than an odd row's."""
        gaps = +self._gaps
        if not gaps:
            return 0
        usual, count = gaps.most_common(1)[0]
        shorter = sum(n for gap, n in gaps.items() if gap < usual)
        few = shorter <= max(2, len(self._rows), self.steps // 200)
        return usual if few and count >= max(2 * shorter, 2) else min(gaps)

    @property
    def is_regular(self) -> bool:
        return self.span >= MINUTE and 2 * self._gaps[self.span] > self._gaps.total()

    @property
    def has_odd_rows(self) -> bool:
        return any(gap < self.span for gap in +self._gaps)

    def periods(self) -> Ints:
        """Each symbol's span in a table of closes: a day, or a week, a month and so on."""
        counts, total = self._periods[:, 1:], self._periods.sum(axis=1)
        longer = (total >= 3) & (4 * counts.max(axis=1) >= 3 * total)
        return np.where(longer, np.array([*_PERIODS])[counts.argmax(axis=1)], 1) * DAY

    def daily_starts(self) -> Ints:
        """For a symbol whose closes are weekly at first and daily later, when that changes."""
        changes = (self._long_before >= _ENOUGH_GAPS) & (self._periods[:, 0] >= 2 * _ENOUGH_GAPS)
        return np.where(changes & (self._daily_from < FOREVER), self._daily_from, NEVER)

    def eves(self) -> tuple[Flags, Ints]:
        """Which symbols close from Sunday to Thursday in UTC, and how early in the day.

        Those are the midnights that begin Monday to Friday somewhere further east.
        """
        all_week = self._evenings.sum(axis=1)
        weekend = self._evenings[:, _FRIDAY : _FRIDAY + 2].sum(axis=1)
        sundays = self._evenings[:, _SUNDAY]
        nearly_all = all_week + self._midnights >= self._rows - np.maximum(self._rows // 100, 1)
        return nearly_all & (all_week > 1) & (sundays > 20 * weekend), self._earliest_evening

    def _add(self, ticks: Records) -> bool:
        short = np.uint16 if len(self._rows) <= 2**16 else np.int32  # sorts in linear time
        order = ticks["code"].astype(short).argsort(kind="stable")
        codes: Ints = ticks["code"][order].astype(np.int64)
        times, prices = ticks["time"][order], ticks["price"][order]
        starts = np.append(0, np.flatnonzero(np.diff(codes)) + 1)
        ends, present = np.append(starts[1:], len(codes)) - 1, codes[starts]
        before, earlier = np.roll(times, 1), np.roll(prices, 1)
        before[starts], earlier[starts] = self._last_time[present], self._last_price[present]
        self._last_time[present], self._last_price[present] = times[ends], prices[ends]
        self._rows[present] += ends - starts + 1
        follows = before != NEVER
        gaps = np.where(follows, times - before, 0)
        if (gaps < 0).any():
            return False
        self.steps += int(follows.sum())
        moves, size = np.abs(prices - earlier), np.abs(prices)
        clashes = np.flatnonzero(follows & (gaps == 0) & (moves > self._tolerance * size))
        jumps = np.flatnonzero(follows & (gaps < _SHORTEST_DAY) & (moves > _JUMP * size))

        def first(found: Ints) -> Step | None:
            steps = (Step(int(codes[i]), int(times[i]), (earlier[i], prices[i])) for i in found)
            return next(steps, None)

        self.clashes, self.clash = self.clashes + len(clashes), self.clash or first(clashes)
        self.jumps, self.jump = self.jumps + len(jumps), self.jump or first(jumps)
        self._count_gaps(gaps, codes)
        self._find_daily_start(gaps, before, codes)
        self._count_evenings(times, codes)
        return True

    def _count_gaps(self, gaps: Ints, codes: Ints) -> None:
        long = gaps >= _SHORTEST_DAY
        short = gaps[~long & (gaps > 0)]
        lengths, counts = np.unique(short[short >= SECOND], return_counts=True)
        self._gaps.update(dict(zip(lengths[:_MOST_GAPS].tolist(), counts.tolist(), strict=False)))
        self._gaps.update({0: int((short < SECOND).sum()), DAY: int(long.sum())})
        if len(self._gaps) > 2 * _MOST_GAPS:
            kept = [*sorted(self._gaps)[:_MOST_GAPS], DAY]
            self._gaps = Counter({gap: self._gaps[gap] for gap in kept})
        days = np.minimum((gaps[long] + DAY // 2) // DAY, len(_PERIOD_OF_GAP) - 1)
        np.add.at(
            self._periods.ravel(), codes[long] * (len(_PERIODS) + 1) + _PERIOD_OF_GAP[days], 1
        )

    def _find_daily_start(self, gaps: Ints, before: Ints, codes: Ints) -> None:
        if len(open_ := np.flatnonzero(self._daily_from[codes] == FOREVER)):
            gaps, before, codes = gaps[open_], before[open_], codes[open_]
            daily = (gaps > 0) & (gaps < 2 * DAY - HOUR)
            np.minimum.at(self._daily_from, codes[daily], before[daily])
            long = (gaps > 4 * DAY + HOUR) & (before < self._daily_from[codes])
            self._long_before += np.bincount(codes[long], minlength=len(self._rows))

    def _count_evenings(self, times: Ints, codes: Ints) -> None:
        clock = times % DAY
        self._midnights += np.bincount(codes[clock == 0], minlength=len(self._rows))
        late = np.flatnonzero(clock >= 10 * HOUR)
        late = late[clock[late] % (15 * MINUTE) == 0]
        np.add.at(self._evenings.ravel(), codes[late] * 7 + times[late] // DAY % 7, 1)
        np.minimum.at(self._earliest_evening, codes[late], clock[late])
