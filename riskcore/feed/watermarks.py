"""How far event time has come in each source, and so which steps are complete."""

import msgspec

from riskcore.feed.frames import Frame, Stamp, confirmed_time
from riskcore.markets.schedule import Schedule
from riskcore.records import State
from riskcore.settings import Timing
from riskcore.times import DAY, LONGEST_CLOSURE, NEVER


class Source(msgspec.Struct):
    """One ordered log of ticks: the Redis stream, or a Kafka partition."""

    watermark: int = NEVER
    last: Stamp | None = None
    daily: bool = False  # its last tick was a whole day's close
    finished: bool = False


class Watermarks:
    def __init__(self, timing: Timing, schedule: Schedule, state: State | None = None) -> None:
        self._timing = timing
        self._schedule = schedule
        self.sources = msgspec.convert(state["sources"], list[Source]) if state else []
        self.closed: int = state["closed"] if state else NEVER  # steps up to here are complete

    def state(self) -> State:
        return {"sources": msgspec.to_builtins(self.sources), "closed": self.closed}

    def advance(self, frame: Frame) -> tuple[int, int]:
        """Take a frame in. Return the watermark before its rows, and up to when they are late."""
        self.sources += [Source() for _ in range(frame.sources - len(self.sources))]
        source = self.sources[frame.source]
        if frame.first and source.last:
            seam = confirmed_time(source.last, frame.first, self._timing.max_jump)
            source.watermark = max(source.watermark, seam)
        before, too_late = source.watermark, max(self.closed, self._complete(source.watermark))
        source.watermark = max(source.watermark, frame.watermark)
        if frame.last:
            source.last, source.finished = frame.last, False
            source.daily = bool(frame.rows["span"][-1] >= DAY)
        self.closed = max(self.closed, self._complete(min(s.watermark for s in self.sources)))
        if frame.finished_at is not None:
            source.finished = True
            if all(each.finished for each in self.sources):
                self.close_input(self.newest, any(s.daily for s in self.sources), frame.finished_at)
        return before, too_late

    def close_input(self, newest: int, daily: bool, now: int) -> None:
        """Complete the step of an input's last tick, unless the wall clock is still inside it."""
        if newest > NEVER:
            step = self._timing.step
            end = (newest // step + 1) * step
            if daily:
                day = newest // DAY if newest % DAY == 0 else self._schedule.day_of(newest)
                end = max(end, self._schedule.day_end(day))
            self.closed = max(self.closed, min(end, now // step * step))

    @property
    def newest(self) -> int:
        """The latest event time that is believed, which a lone leap ahead may not be."""
        confirmed = max([self.closed - 1, *(source.watermark for source in self.sources)])
        believed = (
            last.time
            for last in (source.last for source in self.sources)
            if last
            and (
                confirmed <= NEVER
                or last.time - confirmed <= LONGEST_CLOSURE
                or last.arrival - last.time <= DAY
            )
        )
        return max([confirmed, *believed])

    def _complete(self, watermark: int) -> int:
        if watermark == NEVER:
            return NEVER
        return (watermark - self._timing.grace) // self._timing.step * self._timing.step
