"""How large a bar's move is expected to be, beside an ordinary bar's.

Two factors scale the volatility: one for the time of day, and one for the gap since the
instrument last traded. Each is learned from mean absolute residuals, since a median collapses
where most returns are zero.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.kernel import kernel
from riskcore.markets.calendar import ROUND_THE_CLOCK, Calendar
from riskcore.markets.schedule import Schedule
from riskcore.records import Records, State, blank, copied, restore, store
from riskcore.times import DAY, HOUR, LONG_GAP, MINUTE, NEVER

_SLOT = 15 * MINUTE
_SLOTS = DAY // _SLOT
# Gaps are classed by the logarithm of their length in bars, and closures by their kind.
_BREAK, _NIGHT, _WEEKEND = 21, 22, 23
_SEASON = np.dtype(
    [
        ("slots", "f4", (_SLOTS,)),
        ("slot_weights", "f4", (_SLOTS,)),
        ("gaps", "f4", (_WEEKEND + 1,)),
        ("gap_weights", "f4", (_WEEKEND + 1,)),
        ("visit", "i8"),  # the slot whose residuals are being gathered
        ("visit_sum", "f8"),
        ("visit_count", "f8"),
        ("typical", "f8"),  # the mean absolute residual
        ("seen", "f8"),
    ]
)

# Until it is learned, an hour of closure has this share of a trading hour's variance, and no
# closure counts for more than a night.
_CLOSED_SHARE, _ONE_NIGHT = 0.15, 18 * HOUR
_SLOT_PRIOR, _GAP_PRIOR = 4.0, 2.0  # observations that a factor starts with
_SLOT_MEMORY, _GAP_MEMORY, _TYPICAL_MEMORY = 100.0, 100.0, 1000.0
_LARGEST_LESSON = 6.0  # times the typical residual, so that one crash is not a season
_LONG_DAILY_GAP = 3  # sessions


@dataclass(frozen=True, slots=True)
class Outlook:
    """For each instrument, one coming bar; or its next open one, if it is closed then."""

    seasons: Floats
    gaps: Floats
    trading: Flags
    long: Flags  # the gap is a closure or an outage
    slots: Ints
    kinds: Ints  # of gap
    resumes: Flags  # it follows a session, or hours of one, with no price
    minutes: Ints  # into its quarter hour; -1 after a long gap, or where that is not learned


class Seasons:
    def __init__(self, bar: int, schedule: Schedule, learns_slots: bool) -> None:
        self._bar = bar
        self._schedule = schedule
        self._learns_slots = learns_slots
        self._table = _blank(0)

    def grow(self, count: int) -> None:
        if self._bar < DAY:
            self._table = np.concatenate([self._table, _blank(count - len(self._table))])

    def forget(self, instruments: Ints) -> None:
        if self._bar < DAY:
            self._table[instruments] = _blank(1)

    def copy(self, sources: Ints, instruments: Ints) -> None:
        if self._bar < DAY:
            self._table[instruments] = self._table[sources]

    def frozen(self) -> "Seasons":
        frozen = copy(self)
        frozen._table = copied(self._table)
        return frozen

    def state(self) -> State:
        return store(self._table)

    def restore(self, state: State) -> None:
        self._table = restore(state, _SEASON)
        if not self._learns_slots:
            self._table["slots"], self._table["slot_weights"] = 1.0, 0.0

    def outlook(self, end: int, closed_at: Ints, weekends: Flags, consecutive: bool) -> Outlook:
        """`weekends` marks those known to trade then. Rows of a daily file are `consecutive`."""
        count = len(closed_at)
        outlook = Outlook(
            np.ones(count),
            np.ones(count),
            np.ones(count, np.bool_),
            np.zeros(count, np.bool_),
            np.zeros(count, np.int64),
            np.zeros(count, np.int64),
            np.zeros(count, np.bool_),
            np.full(count, -1),
        )
        if self._bar == DAY and consecutive:
            return outlook
        since = np.where(closed_at > NEVER, closed_at, end - self._bar)
        for calendar, mine in self._schedule.groups():
            if self._bar == DAY:
                _measure_days(outlook, calendar, mine, end // DAY - 1, since[mine], weekends[mine])
            else:
                self._measure_gaps(outlook, calendar, mine, end, since[mine])
        if self._bar < DAY:
            _look_up(
                self._table,
                outlook.slots,
                outlook.kinds,
                outlook.long,
                outlook.seasons,
                outlook.gaps,
            )
        return outlook

    def horizon_variance(self, outlook: Outlook, bars: int, gaps: Floats | float) -> Floats:
        """The mean squared factor over `bars`, the first of which has these gaps."""
        first: Floats = (outlook.seasons * gaps) ** 2
        if bars == 1 or self._bar == DAY:
            return (first + (bars - 1)) / bars
        ahead = np.linspace(1, bars - 1, min(bars - 1, 16)).astype(np.int64) * self._bar // _SLOT
        slots = (outlook.slots[:, None] + ahead) % _SLOTS
        later = np.take_along_axis(self._table["slots"], slots, axis=1).astype(np.float64) ** 2
        mean: Floats = (first + (bars - 1) * later.mean(axis=1)) / bars
        return mean

    def learn(self, outlook: Outlook, instruments: Ints, residuals: Floats) -> None:
        """A residual is NaN while there is no volatility to measure it by."""
        if self._bar < DAY:
            classes = outlook.slots, outlook.kinds, outlook.long
            _learn(self._table, instruments, residuals, classes, self._learns_slots)

    def _measure_gaps(
        self, into: Outlook, calendar: Calendar, mine: Flags | slice, end: int, since: Ints
    ) -> None:
        if calendar is ROUND_THE_CLOCK:
            begin = end - self._bar
            into.slots[mine], missed = begin % DAY // _SLOT, np.maximum(begin - since, 0)
            shut = np.zeros_like(missed)
        else:
            begin, since_open = calendar.next_open(end - self._bar)
            into.trading[mine], into.slots[mine] = begin < end, since_open // _SLOT % _SLOTS
            missed = np.maximum(
                calendar.open_time(np.array([begin])) - calendar.open_time(since), 0
            )
            shut = np.maximum(begin - since - missed, 0)
        into.resumes[mine] = missed > LONG_GAP
        bars = 1 + missed / self._bar
        kinds = np.minimum(np.ceil(np.log2(bars)), _BREAK - 1)
        if shut.any():
            days = calendar.sessions_through(calendar.locate(np.append(since - 1, begin))[1])
            nights = np.maximum(days[-1] - days[:-1], 1)
            bars += _CLOSED_SHARE * np.minimum(shut, nights * _ONE_NIGHT) / self._bar
            closure = _BREAK + (shut > 3 * HOUR) + (shut > 30 * HOUR)
            kinds = np.where((shut > 0) & (missed <= LONG_GAP), closure, kinds)
        into.gaps[mine], into.kinds[mine] = np.sqrt(bars), kinds
        into.long[mine] = (shut > 0) | (missed > LONG_GAP)
        if self._learns_slots and self._bar < _SLOT:
            into.minutes[mine] = np.where(into.long[mine], -1, begin % _SLOT // MINUTE)


def _measure_days(
    into: Outlook, calendar: Calendar, mine: Flags | slice, day: int, since: Ints, weekends: Flags
) -> None:
    last = since // DAY - 1
    sessions = calendar.sessions_through(np.array([day])) - calendar.sessions_through(last)
    if calendar is ROUND_THE_CLOCK:
        dates = (last + 1).astype("datetime64[D]"), np.datetime64(day + 1, "D")
        sessions = np.where(weekends, sessions, np.busday_count(*dates))
    else:
        into.trading[mine] = calendar.closes_of(np.array([day]))[0][0]
    into.gaps[mine], into.long[mine] = np.sqrt(np.maximum(sessions, 1)), sessions >= _LONG_DAILY_GAP
    into.resumes[mine] = sessions > 1


def _blank(count: int) -> Records:
    return blank(count, _SEASON, slots=1.0, gaps=1.0, visit=-1, typical=0.75)


@kernel
def _look_up(
    table: Records, slots: Ints, kinds: Ints, long: Flags, seasons: Floats, gaps: Floats
) -> None:
    for instrument in range(len(table)):
        gaps[instrument] *= table[instrument]["gaps"][kinds[instrument]]
        seasons[instrument] = table[instrument]["slots"][slots[instrument]]
        if long[instrument]:  # the gap's own factor covers the whole move
            gaps[instrument] /= seasons[instrument]


@kernel
def _nudge(factors: Floats, at: int, ratio: float, share: float) -> None:
    factors[at] = min(max(factors[at] * (1 + share * (ratio - 1)), 0.02), 20.0)


@kernel
def _learn(
    table: Records,
    instruments: Ints,
    residuals: Floats,
    classes: tuple[Ints, Ints, Flags],
    learns_slots: bool,
) -> None:
    slots, kinds, long = classes
    for at, instrument in enumerate(instruments):
        row, size = table[instrument], abs(residuals[at])
        if not size < np.inf:
            continue
        ratio, kind = min(size / row["typical"], _LARGEST_LESSON), kinds[instrument]
        if kind:
            weights = row["gap_weights"]
            weights[kind] = min(weights[kind] + 1, _GAP_MEMORY)
            _nudge(row["gaps"], kind, ratio, 1 / (weights[kind] + _GAP_PRIOR))
        # A slot's factor changes only once it is left, so that it never chases that day's moves.
        if row["visit"] != slots[instrument] or long[instrument]:
            if row["visit_count"] and learns_slots:
                slot, weights = row["visit"], row["slot_weights"]
                worth = np.sqrt(row["visit_count"])  # neighbouring bars share their volatility
                weights[slot] = min(weights[slot] + worth, _SLOT_MEMORY)
                mean = row["visit_sum"] / row["visit_count"]
                _nudge(row["slots"], slot, mean, worth / (weights[slot] + _SLOT_PRIOR))
            row["visit"], row["visit_sum"], row["visit_count"] = slots[instrument], 0.0, 0.0
        if not long[instrument]:
            row["visit_sum"] += ratio
            row["visit_count"] += 1
            row["seen"] = min(row["seen"] + 1, _TYPICAL_MEMORY)
            row["typical"] = max(row["typical"] * (1 + (ratio - 1) / (row["seen"] + 20)), 0.01)
