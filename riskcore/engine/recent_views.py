"""One view for all the checks between two inputs, so that they share what is worked out on it."""

from collections.abc import Callable

import numpy as np

from riskcore.books.trading import Restrictions
from riskcore.engine.pauses import Pauses
from riskcore.feed.frames import Frame
from riskcore.live.outages import Outages
from riskcore.live.view import LiveView
from riskcore.times import FOREVER, MILLISECOND, NEVER

RECENT = 150 * MILLISECOND


class RecentViews:
    """`build` makes a view for a time, loose or exact. `shown` counts the held prints in one."""

    def __init__(
        self,
        build: Callable[[int | None, bool], LiveView],
        shown: Callable[[int], int],
        pauses: Pauses,
    ) -> None:
        self._build, self._shown, self._pauses = build, shown, pauses
        self._view: LiveView | None = None
        self._stage = pauses.stage
        self._settled: bool | None = None  # nothing in the view changes for as long as it is recent
        self._asked_at = self._ticked_at = NEVER

    def note_input(self, frame: Frame | None = None) -> None:
        self._view = None
        if frame is not None and len(frame.rows):
            # There is no clock, but a frame comes after its ticks arrived and after the last check.
            arrival = int(frame.rows["arrival"].max())
            self._ticked_at = max(self._asked_at, arrival if arrival < FOREVER else NEVER)

    def note_conditions(self, outages: Outages, restrictions: Restrictions) -> None:
        view = self._view
        if view and (view.outages is not outages or view.restrictions is not restrictions):
            self._view = None

    def recent(self, now: int) -> LiveView:
        self._asked_at, flowing = now, abs(now - self._ticked_at) <= RECENT
        view = self._kept_for(now)
        return view if view and (flowing or not view.loose) else self._new(now, flowing)

    def exact(self, now: int | None) -> LiveView:
        """It gives a check the same answer as a new view would."""
        view = self._kept_for(now)
        if view and not view.loose and (view.now == now or not view.quality.old.any()):
            return view
        return self._new(now, False)

    def _new(self, now: int | None, loose: bool) -> LiveView:
        self._view, self._stage, self._settled = self._build(now, loose), self._pauses.stage, None
        return self._view

    def _kept_for(self, now: int | None) -> LiveView | None:
        if (view := self._view) is None or self._stage != self._pauses.stage:
            return None
        if now is None or view.now is None or now == view.now:
            return view if now == view.now else None
        if abs(now - view.now) > RECENT:
            return None
        if self._settled is None:
            self._settled = self._same_at(view, view.now, view.now + RECENT)
        same = (self._settled and now > view.now) or self._same_at(view, view.now, now)
        return view if same else None

    def _same_at(self, view: LiveView, then: int, now: int) -> bool:
        """Whether no price has grown old, no market has opened or shut, and no day has begun."""
        later = view.at(now)
        return (
            self._shown(then) == self._shown(now)
            and np.array_equal(view.days.by_calendar, later.days.by_calendar)
            and np.array_equal(view.quality.trading, later.quality.trading)
            and np.array_equal(view.quality.old, later.quality.old)
            and np.array_equal(view.quality.cut_off, later.quality.cut_off)
        )
