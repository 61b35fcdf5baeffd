"""Holding back a print that leaps, until the next tick confirms or contradicts it.

A frame starts a new row at every leap, so this sees each one however the ticks were batched. Each
source is screened on its own, so the order in which sources are read changes nothing either.
"""

import math
from dataclasses import dataclass

import numpy as np

from riskcore.arrays import Flags, Ints
from riskcore.feed.frames import ROW
from riskcore.kernel import kernel
from riskcore.markets.actions import CorporateAction
from riskcore.records import Records, State, blank, restore, store
from riskcore.settings import Timing
from riskcore.times import DAY, HOUR, MINUTE, NEVER, SECOND

# The last price believed, of one instrument in one source.
_REFERENCE = np.dtype(
    [("price", "f8"), ("time", "i8"), ("from_history", "?"), ("quiet_since", "i8")]
)
LEAP = np.dtype(
    [
        ("instrument", "i8"),
        ("day", "i8"),
        ("time", "i8"),
        ("after", "f8"),
        ("since", "i8"),  # the time of the price before
        ("before", "f8"),
        ("from_history", "?"),
    ]
)

# A smaller leap is believed once the grace period passes without a word against it.
_GROSS = 1.5
# The next tick contradicts a leap if it takes back more than this share of it.
_TAKEN_BACK = 0.75
# After this long without a leap, half as large a move is suspect. It then falls to `quiet_move`.
_CALMING = 5 * SECOND
# A leap by a power of ten is believed only once it has lasted this long, however many prints agree.
_SLIP_PATIENCE = 30 * SECOND


@dataclass(frozen=True, slots=True)
class Screened:
    rows: Records  # believed
    leaps: Records  # among them
    dropped: int  # ticks
    superseded: int  # ticks that were confirmed only after their step had closed


class PrintScreen:
    def __init__(self, timing: Timing, state: State | None = None) -> None:
        self._timing = timing
        self._history = restore(state["history"], _REFERENCE) if state else _blank(0)
        self._references = [restore(each, _REFERENCE) for each in state["sources"]] if state else []
        self._held = [restore(each, ROW) for each in state["held"]] if state else []

    def state(self) -> State:
        return {
            "history": store(self._history),
            "sources": [store(each) for each in self._references],
            "held": [store(each) for each in self._held],
        }

    def note_history(self, marks: Records, instruments: Ints) -> None:
        """Each source's next print of these instruments is judged against their marks."""
        noted = blank(len(instruments), _REFERENCE, from_history=True)
        noted["price"], noted["time"] = marks["price"][instruments], marks["time"][instruments]
        for source in range(len(self._references)):
            self._make_room(source, len(marks))
        self._history = np.concatenate([self._history, _blank(len(marks) - len(self._history))])
        for references in (self._history, *self._references):
            references[instruments] = noted

    def screen(
        self, source: int, rows: Records, before: int, after: int, exempt: tuple[Flags, Flags]
    ) -> Screened:
        """`before` and `after` are the source's watermark either side of the rows.

        `exempt` marks the instruments that are never held, and those that are due to split.
        """
        self._make_room(source, len(exempt[0]))
        believed = np.empty(len(rows) + np.count_nonzero(self._held[source]["count"]), ROW)
        leaps = np.empty(len(believed), LEAP)
        counts = np.zeros(4, np.int64)
        _screen(
            rows,
            (before, after, self._timing.grace),
            (1 + self._timing.suspect_move, 1 + self._timing.quiet_move),
            exempt,
            (self._references[source], self._held[source]),
            (believed, leaps, counts),
        )
        return Screened(believed[: counts[0]], leaps[: counts[1]], int(counts[2]), int(counts[3]))

    def undecided(self) -> list[Records]:
        """For each source, the held rows that time alone will release."""
        undecided = []
        for references, held in zip(self._references, self._held, strict=True):
            waiting = np.flatnonzero(held["count"])
            if len(waiting):
                ratios = held["first"][waiting] / references["price"][waiting]
                undecided.append(held[waiting[(ratios <= _GROSS) & (ratios >= 1 / _GROSS)]])
        return undecided

    def rebase(self, instrument: int, action: CorporateAction, since: int) -> None:
        for references in (self._history, *self._references):
            if instrument < len(references) and references["time"][instrument] < since:
                references["price"][instrument] = action.adjust(references["price"][instrument])

    def _make_room(self, source: int, count: int) -> None:
        while len(self._held) <= source:
            self._references.append(self._history.copy())
            self._held.append(np.zeros(len(self._history), ROW))
        if missing := max(count - len(self._held[source]), 0):
            self._references[source] = np.concatenate([self._references[source], _blank(missing)])
            self._held[source] = np.concatenate([self._held[source], np.zeros(missing, ROW)])


def _blank(count: int) -> Records:
    return blank(count, _REFERENCE, price=np.nan, time=NEVER)


@kernel
def _leaps(first: float, second: float, ratio: float) -> bool:
    return first > second * ratio or second > first * ratio


@kernel
def _believe(
    rows: Records,
    at: int,
    in_time: bool,
    ratios: tuple[float, float],
    references: Records,
    results: tuple[Records, Records, np.ndarray],
) -> None:
    believed, leaps, counts = results
    row = rows[at]
    reference = references[row["instrument"]]
    if (
        _leaps(row["first"], reference["price"], ratios[0])
        and min(row["first"], reference["price"]) > 0
    ):
        leap = leaps[counts[1]]
        leap["instrument"], leap["day"], leap["time"] = (
            row["instrument"],
            row["day"],
            row["first_time"],
        )
        leap["before"], leap["after"] = reference["price"], row["first"]
        leap["since"], leap["from_history"] = reference["time"], reference["from_history"]
        counts[1] += 1
    is_first = reference["from_history"] or reference["time"] == NEVER
    if is_first or _leaps(row["first"], reference["price"], ratios[1]):
        reference["quiet_since"] = row["first_time"]
    reference["price"], reference["time"] = row["final"], row["final_time"]
    reference["from_history"] = False
    if in_time:
        believed[counts[0]] = row
        counts[0] += 1
    else:
        counts[3] += row["count"]


@kernel
def _is_daily_close(time: int, previous: int, span: int) -> bool:
    gap = time - previous
    return span >= DAY or time % DAY == 0 or (gap >= 20 * HOUR and gap % HOUR == 0)


@kernel
def _is_slip(price: float, reference: float) -> bool:
    if not (price > 0 and reference > 0 and _leaps(price, reference, _GROSS)):
        return False
    digits = math.log10(price / reference)
    return abs(digits - round(digits)) < 0.05


@kernel
def _suspect_ratio(reference: np.void, time: int, ratios: tuple[float, float]) -> float:
    """The longer that a busy price has gone without a leap, the smaller the move that is one."""
    if reference["from_history"] or time - reference["time"] >= MINUTE:
        return ratios[0]
    quiet = max(time - int(reference["quiet_since"]), 0)
    return max(1 + (ratios[0] - 1) / (1 + quiet / _CALMING), ratios[1])


@kernel
def _prolong(held: Records, row: np.void) -> None:
    """The held leap goes on in this row."""
    suspect = held[row["instrument"]]
    first, first_time, count = suspect["first"], suspect["first_time"], suspect["count"]
    held[row["instrument"]] = row
    suspect["first"], suspect["first_time"] = first, first_time
    suspect["count"] += count


@kernel
def _screen(
    rows: Records,
    clock: tuple[int, int, int],
    ratios: tuple[float, float],
    exempt: tuple[Flags, Flags],
    memory: tuple[Records, Records],
    results: tuple[Records, Records, np.ndarray],
) -> None:
    before, after, grace = clock
    never_held, splitting = exempt
    references, held = memory
    counts = results[2]
    for at in range(len(rows)):
        row = rows[at]
        instrument, price = row["instrument"], row["first"]
        suspect, reference = held[instrument], references[instrument]
        if suspect["count"]:
            reached, leapt = max(before, row["reached"]), suspect["first"]
            slipped = _is_slip(leapt, reference["price"]) and not splitting[instrument]
            if slipped and not _leaps(price, leapt, _GROSS):
                _prolong(held, row)
                if suspect["time"] - suspect["first_time"] >= _SLIP_PATIENCE:
                    _believe(held, instrument, True, ratios, references, results)
                    suspect["count"] = 0
                continue
            gross = _leaps(leapt, reference["price"], _GROSS)
            stood = not gross and suspect["time"] + grace <= max(reached, row["first_time"])
            repeated = price == leapt and row["first_time"] == suspect["first_time"]
            if repeated and not stood and not row["confirmed"]:
                suspect["count"] += row["count"]
                continue
            kept = math.log(price / reference["price"]) / math.log(leapt / reference["price"])
            if not stood and _leaps(price, leapt, ratios[1]) and kept < 1 - _TAKEN_BACK:
                counts[2] += suspect["count"]
            else:
                in_time = stood or suspect["end"] + grace > reached
                _believe(held, instrument, in_time, ratios, references, results)
            suspect["count"] = 0
        confirmed = row["confirmed"] != 0
        if _is_slip(price, reference["price"]) and not splitting[instrument]:
            confirmed = row["time"] - row["first_time"] >= _SLIP_PATIENCE
        if (
            _leaps(price, reference["price"], _suspect_ratio(reference, row["first_time"], ratios))
            and reference["price"] > 0
            and not (confirmed or never_held[instrument])
            and not _is_daily_close(row["first_time"], reference["time"], row["span"])
        ):
            held[instrument] = row
        else:
            _believe(rows, at, True, ratios, references, results)
    for instrument in range(len(held)):
        suspect = held[instrument]
        waited = suspect["count"] > 0 and suspect["time"] + grace <= after
        if waited and not _leaps(suspect["first"], references[instrument]["price"], _GROSS):
            _believe(held, instrument, True, ratios, references, results)
            suspect["count"] = 0
