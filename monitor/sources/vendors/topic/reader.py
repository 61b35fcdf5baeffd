"""Reading all partitions of a topic as one stream, in order of time, from stored offsets."""

import heapq
import logging
import math
import time
from collections import deque
from typing import Any

from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from monitor.sources.base.source import SourceError
from monitor.sources.vendors.topic.consumer import PATIENCE_SECONDS, TopicConsumer
from riskcore.times import MILLISECOND

_log = logging.getLogger(__name__)
_BATCH = 500  # records; a partition's queue holds at most twice as many
_SURVEY_SECONDS = 1.0
_TRAILING_SECONDS = 3.0  # counted from the survey before the one that saw a record
_OPEN_SECONDS = 5.0
_WAIT_MILLISECONDS = 100
_REMEDY = "replace the books' positions, and set `since` to the time at which those were taken"


class TopicReader:
    """If `exact`, records that can no longer be read are an error. Otherwise it goes on."""

    def __init__(self, consumer: TopicConsumer, position: Any, since: int, exact: bool) -> None:
        self._consumer, self._topic, self._exact = consumer, consumer.topic, exact
        self._since = max(since // MILLISECOND, 0)
        stored = position if position and position.get("topic") == self._topic else {}
        self._cluster_id = stored.get("cluster")
        # Of the next record to fetch. Those before it are handed over, or else queued.
        self._fetched: dict[TopicPartition, int] = {
            TopicPartition(self._topic, int(number)): offset
            for number, offset in stored.get("offsets", {}).items()
        }
        self._queues: dict[TopicPartition, deque[ConsumerRecord]] = {}
        self._ends: dict[TopicPartition, int] = {}
        self._surveyed = -math.inf
        # The last surveys' ends, each with the time after which its new records were written.
        self._marks: deque[tuple[float, dict[TopicPartition, int]]] = deque(maxlen=8)
        self._stalled = 0.0  # seconds
        self._open_since: dict[tuple[TopicPartition, int], float] = {}

    @property
    def position(self) -> dict[str, Any]:
        offsets = {str(each.partition): self._next(each) for each in self._queues}
        return {"cluster": self._cluster_id, "topic": self._topic, "offsets": offsets}

    @property
    def behind(self) -> bool:
        marks = self._marks
        while marks and all(self._next(each) >= end for each, end in marks[0][1].items()):
            marks.popleft()
        now = time.monotonic()
        held_up = any(now - since > _OPEN_SECONDS for since in self._open_since.values())
        return held_up or (bool(marks) and now - marks[0][0] > _TRAILING_SECONDS)

    async def survey(self) -> bool:
        """If it is time, ask every partition's leader where it ends. Return whether it was."""
        if (now := time.monotonic()) - self._surveyed < _SURVEY_SECONDS:
            return False
        async with self._consumer.guarded():
            partitions = await self._consumer.current_partitions()
            self._ends = await self._consumer.end_offsets(partitions)
            if self._ends.keys() != self._queues.keys() or self._overshoots():
                await self._assign()
        self._marks.append((self._surveyed, self._ends))
        self._surveyed = now
        # Whatever follows a transaction that is still open cannot be read, even if it is committed.
        blocked = (e for e in self._ends.items() if (self._consumer.highwater(e[0]) or 0) > e[1])
        self._open_since = {each: self._open_since.get(each, now) for each in blocked}
        return True

    async def take(self) -> list[ConsumerRecord]:
        """Wait briefly for the next records, which `position` then counts as read."""
        async with self._consumer.guarded():
            try:
                await self._fetch()
            except OffsetOutOfRangeError:
                self._ends = await self._consumer.end_offsets(list(self._ends))
                await self._assign()
        return [] if self._awaited() else self._merge()

    def _next(self, partition: TopicPartition) -> int:
        queue = self._queues[partition]
        return int(queue[0].offset) if queue else self._fetched[partition]

    def _overshoots(self) -> bool:
        return any(offset > self._ends.get(each, -1) for each, offset in self._fetched.items())

    async def _assign(self) -> None:
        """Seek in every partition: to where reading stopped, or else to `since`."""
        consumer, ends = self._consumer, self._ends
        starts = await consumer.beginning_offsets(list(ends))
        offsets = self._fetched | {each: self._next(each) for each in self._queues}
        if self._cluster_id not in (None, consumer.cluster_id):
            self._report(f"{self._topic} was last read from another cluster, with other offsets")
            offsets = {}
        self._cluster_id = consumer.cluster_id
        for each, offset in list(offsets.items()):
            place = f"{self._topic} partition {each.partition}"
            if offset > ends.get(each, -1):
                self._report(
                    f"{place} no longer reaches offset {offset}, so it was made anew or cut"
                )
                del offsets[each]
            elif offset < starts[each]:
                self._report(
                    f"Kafka deleted offsets {offset} to {starts[each] - 1} of {place} unread"
                )
                offsets[each] = starts[each]
        # The ends were asked for first, so a record that is written meanwhile is not passed over.
        new = dict.fromkeys(ends.keys() - offsets.keys(), self._since)
        for each, found in (await consumer.offsets_for_times(new)).items():
            offsets[each] = min(found.offset, ends[each]) if found else ends[each]
            if self._exact and found and found.offset == starts[each] > 0:
                _log.warning(
                    "%s partition %d keeps nothing from before `since`, so Kafka may have deleted "
                    "later fills too",
                    *each,
                )
        consumer.assign(list(ends))
        for each, offset in offsets.items():
            consumer.seek(each, offset)
        self._fetched, self._queues = offsets, {each: deque() for each in ends}
        # What was written to a partition that has gone back can never be read.
        for _, marked in self._marks:
            for each in list(marked):
                if marked[each] > ends.get(each, -1):
                    del marked[each]

    def _report(self, loss: str) -> None:
        if self._exact:
            raise SourceError(f"{loss}, and fills may be lost; {_REMEDY}")
        _log.warning("%s; going on from what there is", loss)

    async def _fetch(self) -> None:
        awaited, queues = self._awaited(), self._queues
        idle = bool(awaited) or not any(queues.values())
        wait, started, before = _WAIT_MILLISECONDS * idle, time.monotonic(), dict(self._fetched)
        while hungry := [each for each, queue in queues.items() if len(queue) < _BATCH]:
            got = await self._consumer.getmany(*hungry, timeout_ms=wait, max_records=_BATCH)
            for each, records in got.items():
                queues[each].extend(records)
            # Transactions' markers and compaction's gaps take offsets, and deliver nothing.
            for each in hungry:
                self._fetched[each] = await self._consumer.position(each)
            if sum(map(len, got.values())) < _BATCH:
                break
            wait = 0
        if not awaited or any(self._fetched[each] > before[each] for each in awaited):
            self._stalled = 0.0
            return
        # aiokafka retries a failed fetch for ever. The cap leaves out a pause of our own.
        self._stalled += min(time.monotonic() - started, _SURVEY_SECONDS)
        if self._stalled > 2 * PATIENCE_SECONDS:
            raise SourceError(
                f"{self._consumer.address.name} does not deliver offset {before[awaited[0]]} of "
                f"{self._topic} partition {awaited[0].partition}"
            )

    def _awaited(self) -> list[TopicPartition]:
        """Those whose next record is not here yet, and may be the oldest."""
        return [each for each, queue in self._queues.items() if not queue and self._has_more(each)]

    def _has_more(self, partition: TopicPartition) -> bool:
        end = max(self._ends[partition], self._consumer.last_stable_offset(partition) or 0)
        return self._fetched[partition] < end

    def _merge(self) -> list[ConsumerRecord]:
        heads = [(queue[0].timestamp or 0, each) for each, queue in self._queues.items() if queue]
        heapq.heapify(heads)
        taken: list[ConsumerRecord] = []
        while heads and len(taken) < _BATCH:
            queue = self._queues[each := heads[0][1]]
            taken.append(queue.popleft())
            if queue:
                heapq.heapreplace(heads, (queue[0].timestamp or 0, each))
            elif self._has_more(each):
                break
            else:
                heapq.heappop(heads)
        return taken
