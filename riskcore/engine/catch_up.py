"""Taking a history in: all of it at the first start, and later whatever in it is new or changed."""

from collections.abc import Collection, Iterable, Sequence
from contextlib import nullcontext
from functools import cache

import msgspec
import numpy as np

from riskcore.arrays import Flags, Floats, Ints
from riskcore.books.legs import factors_of
from riskcore.engine.adjustments import Adjustments
from riskcore.engine.bars import Bars
from riskcore.engine.corrections import Corrections
from riskcore.engine.history_events import fault_event, jump_event
from riskcore.engine.last_reading import LastReading
from riskcore.engine.parts import Parts
from riskcore.engine.suspects import Suspect
from riskcore.factors import history
from riskcore.factors.closes import merge_closes, same_closes
from riskcore.factors.finer_history import FinerHistory
from riskcore.factors.marks import blank_marks, update_marks
from riskcore.factors.past_prices import PastPrices
from riskcore.factors.rewriting import finer_sizes, replay
from riskcore.factors.screening import Screening, screen_history
from riskcore.products.base.hidden import Role
from riskcore.records import Records, State
from riskcore.results import Event, HistoryEvent, PriceJumpEvent
from riskcore.settings import EngineSettings
from riskcore.times import DAY, FOREVER, NEVER


class CatchUp:
    """A history that is as it was last time changes nothing, so a restart repeats the run."""

    def __init__(
        self,
        settings: EngineSettings,
        parts: Parts,
        adjustments: Adjustments,
        corrections: Corrections,
        bars: Bars,
        state: State | None,
    ) -> None:
        self._parts, self._instruments = parts, parts.instruments
        self._adjustments = adjustments
        self._corrections = corrections
        self._bars = bars
        stored = (state or {}).get("history", {"digests": (), "last_days": ()})
        self._digests = np.array(stored["digests"], np.int64)
        self._last_days = np.array(stored["last_days"], np.int64)  # of each instrument's rows
        self.last_reading = LastReading(settings, parts, adjustments, stored.get("reading"))
        # What that reading found wrong: the two days of a jump, and an event as plain values.
        self._findings: list[tuple[int, int, State]] = [*map(tuple, stored.get("findings", ()))]

    def state(self) -> State:
        return {
            "history": {
                "digests": self._digests.copy(),
                "last_days": self._last_days.copy(),
                "reading": self.last_reading.state(),
                "findings": [list(each) for each in self._findings],
            }
        }

    def warnings(self) -> list[Event]:
        """What the last reading found wrong, but for the jumps that have been confirmed since."""
        corrected, events = self._corrections.days_corrected(), list[Event]()
        for since, day, event in self._findings:
            if event["type"] == "bad_history":
                events.append(msgspec.convert(event, HistoryEvent))
            elif not _confirmed(Suspect(event["symbol"], since, day), corrected):
                events.append(msgspec.convert(event, PriceJumpEvent))
        return events

    def take(
        self, files: Sequence[PastPrices], turned_away: Collection[str], now: int
    ) -> tuple[int, list[Event]]:
        """Return how many models took bars from the files' rows, and what happened."""

        @cache
        def closes_of(instrument: int) -> Records | None:
            wanted = np.arange(len(self._instruments.marks)) == instrument
            return dict(history.daily_closes(files, wanted)).get(instrument)

        def returns_on(day: int) -> Floats:
            instruments = self._instruments
            returns = np.full(len(instruments.marks), np.nan)
            for instrument, closes in history.daily_closes(files, ~instruments.unscreened):
                last = closes[closes["day"] <= day][-2:]
                if len(last) == 2 and last["day"][1] == day and last["filed"][1]:
                    returns[instrument] = last["price"][1] / last["price"][0] - 1
            return returns

        recorder = self._bars.recorder
        recording = recorder.knowing(returns_on) if recorder else nullcontext()
        with self._bars.expiries.knowing(closes_of), recording:
            taken = self._take(files, now) if files else (0, [])
        self.last_reading.note(files, turned_away, now)
        return taken

    def _take(self, files: Sequence[PastPrices], now: int) -> tuple[int, list[Event]]:
        instruments, watermarks = self._instruments, self._parts.intake.watermarks
        first_start = not watermarks.sources and self._adjustments.opening_day == NEVER
        quoted = np.flatnonzero(instruments.roles == Role.QUOTE).tolist()
        self._parts.marking.store.follow(instruments.symbols[each] for each in quoted)
        self._adjustments.adjust_history(files, first_start)
        screenings = [screen_history(rows, instruments.unscreened) for rows in files]
        digests = history.digests(files, len(instruments.marks), now)
        known = np.pad(self._digests, (0, len(digests) - len(self._digests)))
        changed = (digests != known) & (digests != 0)
        self._digests = np.where(changed, digests, known)
        last_days = np.where(changed, history.last_days(files, len(changed)), NEVER)
        reached = np.full(len(changed), NEVER)
        reached[: len(self._last_days)] = self._last_days
        self._last_days = np.where(changed, last_days, reached)
        self._advance(files, changed, now, first_start)
        events = (
            [] if first_start else self._bars.settle() + self._adjustments.apply_through(last_days)
        )
        # A split gives options new names, which the history does not have.
        more = 0, len(instruments.marks) - len(changed)
        changed, reached = np.pad(changed, more), np.pad(reached, more, constant_values=NEVER)
        self._last_days = np.pad(self._last_days, more, constant_values=NEVER)
        before, closed = self._parts.live_marks(), watermarks.closed
        touched = {bar: np.zeros(len(changed), np.bool_) for bar in instruments.models}
        finer = FinerHistory(files)
        for bar, models in sorted(instruments.models.items()):  # shorter bars tell of daily ones
            if models.daily:
                given = history.daily_closes(files, changed & ~np.isnan(models.table["close"]))
                touched[bar] |= self._mend(given, reached, finer)
            touched[bar] |= history.warm_models(models, files, closed, changed, finer)
        self._resume_day_sums(finer, touched)
        closes = self._mark(files, changed, reached)
        if first_start:
            self._adjustments.opening_day = max(int(rows.days.max()) for rows in files)
        self._corrections.amend_marks(closes, before)
        self._mark_derived(files, changed)
        self._parts.renew_periods(touched)
        events += self._bars.settle()
        if warmed := sum(int(flags.sum()) for flags in touched.values()):
            for periods in self._parts.periods:
                periods.freeze_unopened(closed, self._parts.holdings)
        return warmed, events + self._report(screenings, changed)

    def _advance(
        self, files: Sequence[PastPrices], changed: Flags, now: int, first_start: bool
    ) -> None:
        """Move event time on to the end of the history."""
        watermarks, schedule = self._parts.intake.watermarks, self._instruments.schedule
        for rows in files:
            counted, daily = changed[rows.instruments], rows.daily(slice(None))
            # A running monitor has today's ticks to come.
            if not first_start and (closes := counted & daily).any():
                today = int(rows.days.max(where=closes, initial=rows.days.min()))
                counted &= ~daily | (rows.days < today + (schedule.day_end(today) <= now))
            if counted.any():
                time = int(rows.times[-1 - counted[::-1].argmax()])
                first = int(rows.times.searchsorted(time))
                watermarks.close_input(time, bool(daily[first + counted[first:].argmax()]), now)

    def _mend(
        self, given: Iterable[tuple[int, Records]], reached: Ints, finer: FinerHistory
    ) -> Flags:
        """Build again the daily models whose closed bars the history has other closes for.

        `reached` is the day on which each instrument's history used to end.
        """
        models, series, sizes = self._instruments.models[DAY], {}, dict[int, Floats]()
        assert models.daily is not None
        for instrument, closes in given:
            row, held = models.table[instrument], models.daily.of(instrument)
            if len(closes := closes[closes["day"] <= held["day"][-1]]):
                deleted = (held["day"] > self._last_days[instrument]) & (
                    held["day"] <= reached[instrument]
                )
                merged = merge_closes(
                    held[~(deleted & held["filed"])], closes, bool(row["additive"])
                )
                merged = self._corrections.overrule(instrument, merged)
                same = same_closes(held, merged, whole=len(held) > row["bars"])
                if models.adaptive:
                    own = finer_sizes(models, instrument, merged, closes["day"], finer)
                    same = same and _same_sizes(models.daily.sizes_of(instrument), own)
                    sizes |= {} if same else {instrument: own}
                if not same:
                    series[instrument] = merged
        if series:
            replay(models, series, sizes)
        return np.isin(np.arange(len(models.table)), list(series))

    def _resume_day_sums(self, finer: FinerHistory, touched: dict[int, Flags]) -> None:
        for bar, models in self._instruments.models.items():
            if (daily := models.feeds) and daily.adaptive:
                sums, given = daily.adaptive.day_sums, np.flatnonzero(touched[bar])
                sums.interrupt(np.flatnonzero(touched[DAY] | touched[bar]))
                closed_days = np.maximum(daily.table["closed_at"][given] // DAY - 1, 0)
                finer.hand_over(sums, given, closed_days)

    def _mark(
        self, files: Sequence[PastPrices], changed: Flags, reached: Ints
    ) -> dict[int, Records]:
        """Take the history's prices where they are newer. Return the others' closes to amend by."""
        instruments, daily = self._instruments, self._instruments.models.get(DAY)
        marks, filed = instruments.marks, blank_marks(len(changed))
        unbroken = np.array([FOREVER, NEVER], np.int64)  # a hole in a file is no outage
        for rows in history.daily_rows(files, changed, instruments.schedule):
            update_marks(filed, rows, unbroken)
        later = (filed["close_day"] > marks["close_day"]) | (filed["time"] > marks["time"])
        shortened = changed & (self._last_days < reached)
        withdrawn = shortened & marks["daily"] & (marks["close_day"] <= reached)
        newer = changed & ((marks["time"] == NEVER) | later | withdrawn)
        rests_on_it = shortened & (marks["previous_day"] <= reached)
        marks["previous_day"][rests_on_it] = np.minimum(marks["previous_day"], self._last_days)[
            rests_on_it
        ]
        watched_longer = marks["watched"] > filed["watched"]
        for name in ("silences", "watched", "ticks"):
            filed[name][watched_longer] = marks[name][watched_longer]
        marks[newer] = filed[newer]
        # A mark rests on two closes. They are copied so that the rest can be freed.
        if daily and daily.daily:
            return {n: daily.daily.of(n)[-2:].copy() for n in np.flatnonzero(changed).tolist()}
        closed, day_end = self._parts.intake.watermarks.closed, instruments.schedule.day_end
        older = history.daily_closes(files, changed & ~newer)
        return {
            n: each[: None if day_end(int(each["day"][-1])) <= closed else -1][-2:].copy()
            for n, each in older
        }

    def _mark_derived(self, files: Sequence[PastPrices], changed: Flags) -> None:
        marking = self._parts.marking
        marking.seed(self._parts.live_marks)
        if (wanted := changed & (self._instruments.roles == Role.QUOTE)).any():
            wanted[(factors := factors_of(marking.store.legs))[factors >= 0]] = True
            newest = self._parts.intake.watermarks.newest
            marking.take_closes(dict(history.daily_closes(files, wanted)), newest)

    def _report(self, screenings: Sequence[Screening], changed: Flags) -> list[Event]:
        """What was found wrong. It is said at every start, until the file is mended."""
        symbols, suspects = self._instruments.symbols, self._parts.suspects
        corrected, indices = self._corrections.days_corrected(), self._instruments.catalogue.indices
        doubted = [self._instruments.numbers[symbol] for symbol in suspects.symbols]
        rewritten = changed & np.isin(np.arange(len(changed)), doubted)
        for rows in (each.rows for each in screenings):
            for instrument, mine in rows.by_instrument(rewritten):
                first, last = rows.days[mine[[0, -1]]].tolist()
                suspects.clear(symbols[instrument], first + 1, last - 1)
        found, jumps = list[tuple[int, int, Event]](), list[Suspect]()
        for screening in screenings:
            for fault in screening.faults:
                symbol = symbols[fault.rows["instrument"][0]]
                found.append((NEVER, NEVER, fault_event(symbol, fault)))
            for jump in screening.jumps:
                symbol = symbols[jump.after["instrument"]]
                suspect = Suspect(symbol, int(jump.before["day"]), int(jump.after["day"]))
                if not (_confirmed(suspect, corrected) or symbol in indices):
                    jumps.append(suspect)
                    found.append((suspect.since, suspect.day, jump_event(symbol, jump)))
        if jumps:  # each call looks through those before it, to drop what no window has
            suspects.add(jumps[:-1])
            suspects.add(jumps[-1:])
        self._findings = [(since, day, msgspec.to_builtins(event)) for since, day, event in found]
        return [event for *_, event in found]


def _same_sizes(held: Floats, given: Floats) -> bool:
    count = min(len(held), len(given)) - 1
    return count < 1 or np.allclose(held[-count:], given[-count:], rtol=1e-4, atol=0)


def _confirmed(suspect: Suspect, corrected: Iterable[tuple[str, int]]) -> bool:
    return any(s == suspect.symbol and suspect.since <= day <= suspect.day for s, day in corrected)
