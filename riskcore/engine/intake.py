"""From frames to pending steps: what is late or a bad print stops here."""

from collections.abc import Iterable
from itertools import repeat

import numpy as np

from riskcore.arrays import Flags
from riskcore.factors.instruments import Instruments
from riskcore.feed.frames import Frame
from riskcore.feed.pending import PendingSteps
from riskcore.feed.prints import PrintScreen
from riskcore.feed.watermarks import Watermarks
from riskcore.products.base.hidden import Role
from riskcore.records import Records, State
from riskcore.results import Tally
from riskcore.settings import Timing
from riskcore.times import FOREVER


class Intake:
    def __init__(
        self, timing: Timing, instruments: Instruments, tally: Tally, state: State | None
    ) -> None:
        self._timing = timing
        self._instruments = instruments
        self._tally = tally
        state = state or {}
        self.watermarks = Watermarks(timing, instruments.schedule, state.get("watermarks"))
        self.pending = PendingSteps(timing.step, instruments.schedule, state.get("pending"))
        self.prints = PrintScreen(timing, state.get("prints"))

    def state(self) -> State:
        return {
            "watermarks": self.watermarks.state(),
            "pending": self.pending.state(),
            "prints": self.prints.state(),
        }

    def screen(self, frame: Frame, splitting: Iterable[int]) -> tuple[Records, Records]:
        """Advance the watermarks. Return the rows to add to `pending`, and the leaps among them."""
        tally, closed = self._tally, self.watermarks.closed
        for reason, count in frame.rejected.items():
            tally.reject_ticks(reason, count)
        before, too_late = self.watermarks.advance(frame)
        rows = self._usable(frame, too_late) if len(frame.rows) else frame.rows
        source = self.watermarks.sources[frame.source]
        # When an input ends, nothing more can contradict a print.
        after = FOREVER if source.finished else source.watermark
        exempt = self._instruments.unscreened
        due_to_split = np.zeros_like(exempt)
        due_to_split[list(splitting)] = True
        screened = self.prints.screen(frame.source, rows, before, after, (exempt, due_to_split))
        rows = screened.rows
        tally.reject_ticks("bad_print", screened.dropped)
        tally.ticks += screened.superseded + int(rows["count"].sum())
        tally.out_of_hours += int(rows["count"] @ (rows["outside"] != 0))
        overtaken = rows["end"] <= closed  # held while another source ended the input
        leaps = screened.leaps[self._instruments.roles[screened.leaps["instrument"]] != Role.QUOTE]
        return (rows[~overtaken] if overtaken.any() else rows), leaps

    def believed_steps(self) -> list[Records]:
        """The pending steps, but for any that a lone tick dated far ahead."""
        return self.pending.until(self.watermarks.newest + self._timing.step)

    def _usable(self, frame: Frame, too_late: int) -> Records:
        step, rows = self._timing.step, frame.rows.copy()
        rows["end"] = (rows["time"] // step + 1) * step  # a logged frame may predate the settings
        rows = self._without(rows, rows["end"] <= too_late, "late")
        known = map(self._instruments.numbers.get, frame.symbols, repeat(-1))
        numbers, codes = np.fromiter(known, np.int64, len(frame.symbols)), rows["instrument"]
        # New symbols are taken on in the order that they first ticked, whatever the batch.
        if new := list(dict.fromkeys(codes[numbers[codes] < 0].tolist())):
            numbers[new] = self._instruments.admit([frame.symbols[code] for code in new])
        rows["instrument"] = numbers[codes]
        rows = self._without(rows, rows["instrument"] < 0, "too_many_symbols")
        self._instruments.schedule.place(rows)
        self._instruments.schedule.find_sessions(rows)
        return rows

    def _without(self, rows: Records, rejected: Flags, reason: str) -> Records:
        if not rejected.any():
            return rows
        self._tally.reject_ticks(reason, int(rows["count"][rejected].sum()))
        return rows[~rejected]
