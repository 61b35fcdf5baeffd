"""Closing bars when ticks do not: a feed that has gone quiet, or one idle source among many."""

import time
from collections import deque

from agents.beat import until_beat
from agents.faults import own_fault, tolerated
from agents.messages.control import Advance
from agents.storage.layout import LEAD
from agents.worker.assembly import Worker
from riskcore.engine.engine import RiskEngine
from riskcore.feed.frames import Stamp
from riskcore.settings import FeedSettings
from riskcore.times import HOUR, NEVER, SECOND, parse_duration

_PAUSE_SECONDS = 0.5
_LIVE_WITHIN = HOUR  # a tick older than this on arrival is a recording
_REPEAT_AFTER = 5 * SECOND


async def keep_clock(worker: Worker) -> None:
    """Log the advances that fall due, for as long as this worker runs the first shard."""
    clock, listening_since = QuietClock(worker.settings.feed), time.time_ns()
    while True:
        await until_beat(_PAUSE_SECONDS)
        if clock.feed != worker.settings.feed:  # a delayed source lengthens the grace
            clock = QuietClock(worker.settings.feed)
        lead, now = worker.shards.held.get(LEAD), time.time_ns()
        if lead is None:
            own_fault().succeeded()  # the clock is another worker's now
        if lead is None or worker.health.hindrances() or worker.replaying:
            listening_since = now
            continue
        dependencies = worker.health.dependencies.values()
        listening_since = max(listening_since, *(each.up_since for each in dependencies))
        due = await worker.shards.thread.run(
            clock.due, worker.shards.replica.engine, now, listening_since
        )
        # One that fails is not sent late, for ticks may have come meanwhile. It falls due again.
        if due or not clock.awaiting:
            with tolerated():
                for source, watermark in due.items():
                    await worker.transport.signal(source, Advance(watermark))


class QuietClock:
    """Says which sources to move on, and to what watermark. The caller logs that, behind any
    ticks that are already waiting there, so a source that only lags loses nothing."""

    def __init__(self, feed: FeedSettings) -> None:
        self.feed = feed
        self._grace = parse_duration(feed.grace)
        self._stale_after = parse_duration(feed.stale_after)
        self._idle_after = parse_duration(feed.idle_after)
        self._furthest: deque[tuple[int, int]] = deque()  # when, and the furthest watermark then
        self._heard: dict[int, tuple[Stamp | None, int]] = {}  # each source's last tick, and when
        self._sent: dict[int, tuple[int, int]] = {}
        self.awaiting = False  # some source has yet to move on as it should

    def due(self, engine: RiskEngine, now: int, listening_since: int) -> dict[int, int]:
        """Silence before `listening_since` proves nothing, for nobody could have heard a tick."""
        by_clock = self._by_clock(engine, now, listening_since)
        by_others = self._by_others(engine, now)
        due, self.awaiting = {}, False
        for number, source in enumerate(engine.watermarks.sources):
            if number not in self._heard or self._heard[number][0] != source.last:
                self._heard[number] = source.last, now
            idle = now - max(self._heard[number][1], listening_since) >= self._idle_after
            target = max(by_clock, by_others if idle else NEVER)
            sent, sent_at = self._sent.get(number, (NEVER, NEVER))
            self.awaiting |= target > source.watermark
            if target > source.watermark and (target > sent or now - sent_at > _REPEAT_AFTER):
                due[number] = target
                self._sent[number] = target, now
        return due

    def _by_clock(self, engine: RiskEngine, now: int, listening_since: int) -> int:
        """Only as far as closes what is open: ticks of later bars can still be filled in."""
        ticks = [source.last for source in engine.watermarks.sources if source.last]
        if not ticks or engine.next_close is None:
            return NEVER
        heard = max(tick.arrival for tick in ticks)
        newest = min(max(tick.time for tick in ticks), engine.watermarks.newest)
        quiet = now - max(heard, listening_since)
        if heard - newest > _LIVE_WITHIN and quiet < self._stale_after:
            return NEVER  # a recording may just be pausing
        target = engine.next_close + self._grace
        return target if min(newest + quiet, now) >= target else NEVER

    def _by_others(self, engine: RiskEngine, now: int) -> int:
        """How far any source had come a while ago; an idle one has had time to follow."""
        furthest = max((source.watermark for source in engine.watermarks.sources), default=NEVER)
        self._furthest.append((now, furthest))
        while len(self._furthest) > 1 and now - self._furthest[1][0] >= self._idle_after:
            self._furthest.popleft()
        when, watermark = self._furthest[0]
        return watermark if now - when >= self._idle_after else NEVER
