"""Running without a broker: a Redis stream is the log, and the agents read Faust channels."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, cast

import redis
from faust.types import ChannelT

from agents.faults import until_available
from agents.log.backlog import MOST_SECONDS_BEHIND, Backlog
from agents.log.faust_internals import BrokerlessApp, hand_over
from agents.log.fill_stream import keep_moving_fills, move_waiting_fills
from agents.log.transport import Channels, ShardOwner
from agents.messages.batches import START, Batch, LogInput, Offset, ReducedBatch
from agents.messages.control import Advance, Control, encode_control
from agents.messages.packed import pack_ticks
from agents.storage import keys
from agents.storage.checkpoints.manifest import Checkpoint
from agents.storage.connection import Connection
from agents.storage.dependency import Dependency
from agents.storage.layout import LEAD, Layout
from agents.supervisor import Supervisor
from riskcore.feed.ticks import Ticks
from riskcore.times import MILLISECOND, NEVER

_log = logging.getLogger(__name__)
_QUEUED_BATCHES = 2
_BATCH_MESSAGES = 10_000
_BATCH_BYTES = 4 * 2**20
# A batch has a fixed cost, so a busy feed is left to gather between reads.
_BUSY_BYTES, _BUSY_PAUSE = 4096, 0.005
_BLOCK_MILLISECONDS = 500
_MOST_BYTES_BEHIND = 64 * 2**20
_RECORDED_AHEAD = 4  # messages of a replay

# The ids of the log's last entry and of the first fill that waits, without their data.
_ENDS = """
local function id(entries) return entries[1] and entries[1][1] or '' end
return {id(redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)),
        id(redis.call('XRANGE', KEYS[2], '-', '+', 'COUNT', 1))}
"""

_Entries = list[tuple[bytes, dict[bytes, bytes]]]


class StreamTransport:
    shards = 1
    sources = 1
    shared = False
    settled = True

    def __init__(self, connection: Connection) -> None:
        self.dependencies: dict[str, Dependency] = {}
        self._connection = connection
        self._app = BrokerlessApp("tailwatch")
        self._batches: ChannelT[Any] = self._app.channel(maxsize=_QUEUED_BATCHES)
        self._log_inputs: ChannelT[Any] = self._app.channel(maxsize=_QUEUED_BATCHES)
        self.channels = Channels(self._app, self._batches, self._forward, self._log_inputs)
        self._owner: ShardOwner | None = None
        self._in_flight = Backlog(self._applied)  # messages read
        self._written = Backlog(self._applied)  # bytes logged by this process
        self._recorded = Backlog(self._applied)  # messages of a replay
        self._read_to = START
        self._awaited: set[Offset] = set()  # known to have been logged, and not read yet
        self._unread = 0
        self.lost = 0
        self._caught_up = time.monotonic()  # when a read last reached the end of the log
        self._read_and_kept = 0
        self._renewals = connection.renewals  # as of the last look at the log's ids

    @property
    def lag(self) -> int:
        return self._unread + self._in_flight.total

    @property
    def backlogged(self) -> bool:
        trailing = self._unread > 0 and time.monotonic() - self._caught_up > MOST_SECONDS_BEHIND
        overdue = trailing or self._in_flight.overdue or self._written.overdue
        return overdue or self._written.total > _MOST_BYTES_BEHIND

    async def waiting(self) -> dict[str, Offset]:
        async with self._connection.guarded() as client:
            reply = client.eval(_ENDS, 2, keys.TICKS, keys.FILLS)
            last, fill = await cast(Awaitable[list[bytes]], reply)
        waiting = {keys.FILLS: _offset(fill)} if fill else {}
        if last and _offset(last) > (applied := self._applied()):
            waiting[keys.TICKS] = applied
        return waiting

    async def start(self, owner: ShardOwner, supervisor: Supervisor) -> None:
        self._owner = owner
        await move_waiting_fills(self._connection)  # no check is answered before they are applied
        async with self._connection.guarded() as client:
            newest = cast(_Entries, await client.xrevrange(keys.TICKS, count=1))
        log_end = _offset(newest[0][0]) if newest else START
        await owner.acquire(Layout("a Redis stream"), LEAD, log_end)
        self._read_to = owner.position
        self._expect(log_end)
        await self._app.start()
        supervisor.keep("tick_reader", self._keep_reading, stops_input=True)
        moving_fills = partial(keep_moving_fills, self._connection)
        supervisor.keep("fill_reader", moving_fills, stops_input=True)

    async def stop(self) -> None:
        await self._app.stop()

    async def append(self, message: bytes) -> None:
        async with self._connection.guarded() as client:
            entry = cast(bytes, await client.xadd(keys.TICKS, {"data": message}))
        self._expect(_offset(entry))
        self._written.add(_offset(entry), len(message))

    async def append_recorded(self, ticks: Ticks, bookmark: Callable[[Any], object]) -> None:
        async with self._connection.guarded() as client, client.pipeline() as transaction:
            # Without a watch, the client would repeat a transaction whose answer was lost.
            await transaction.watch(keys.REPLAYS)
            transaction.multi()  # type: ignore[no-untyped-call]
            transaction.xadd(keys.TICKS, {"data": pack_ticks(ticks)})
            bookmark(transaction)
            entry, _ = await transaction.execute()
        self._expect(_offset(entry))
        self._recorded.add(_offset(entry), 1)
        while self._recorded.total > _RECORDED_AHEAD:  # noqa: ASYNC110
            await asyncio.sleep(0.005)

    async def signal(self, source: int, control: Control) -> None:
        await self.append(encode_control(control))

    async def rest_of(self, shard: int, position: Offset) -> LogInput:
        return LogInput(position, [])  # its one shard has the one log

    async def release(self, checkpoint: Checkpoint) -> None:
        if checkpoint.position > START:
            major, minor = checkpoint.position
            async with self._connection.guarded() as client:
                kept_from = f"{major}-{minor + 1}"
                trimmed = await client.xtrim(keys.TICKS, minid=kept_from, approximate=False)
            self._read_and_kept = max(self._read_and_kept - trimmed, 0)

    def _applied(self) -> Offset:
        return self._owner.position if self._owner else START

    async def _forward(self, reduced: ReducedBatch) -> None:
        await hand_over(self._log_inputs, LogInput(reduced.last, [reduced]))

    def _expect(self, position: Offset) -> None:
        if position > self._read_to:
            self._awaited.add(position)

    def _write_off(self, through: Offset) -> None:
        """The log holds nothing more up to here, so what is still awaited there is gone."""
        if lost := {position for position in self._awaited if position <= through}:
            self._awaited -= lost
            self.lost += len(lost)
            _log.error("Redis lost at least %d acknowledged messages unread", len(lost))

    async def _keep_ids_ahead(self) -> None:
        """A Redis that has lost the log's end, and has a slower clock, would number new input as
        read."""
        (major, minor), renewals = self._read_to, self._connection.renewals
        async with self._connection.guarded() as client:
            doubted = renewals != self._renewals or not await client.exists(keys.TICKS)
            if self._read_to > START and doubted:
                try:
                    await client.xadd(keys.TICKS, {"data": ""}, f"{major}-{minor}")
                except redis.ResponseError as error:
                    if "equal or smaller" not in str(error):  # which says that nothing is amiss
                        raise
                else:
                    self._connection.rollbacks += 1
                    _log.error(
                        "Redis has lost the end of the input log. What the monitor had read is "
                        "safe; what others had added and it had not read is gone"
                    )
        self._renewals = renewals

    async def _keep_reading(self) -> None:
        count = 1
        while True:
            logged = max(self._awaited, default=START)
            entries = await until_available(partial(self._read_after, self._read_to, count))
            if not entries:
                await until_available(self._keep_ids_ahead)
                if logged > START:
                    self._write_off(logged)
                    # Whatever waits for those positions is freed once a later one is applied.
                    await until_available(partial(self.signal, 0, Advance(NEVER)))
                continue
            positions = [_offset(entry) for entry, _ in entries]
            self._read_to = positions[-1]
            self._awaited.difference_update(positions)
            self._write_off(self._read_to)
            # An entry without `data` is passed on as its fields, to be rejected where users look.
            messages = [fields.get(b"data") or repr(fields).encode() for _, fields in entries]
            arrivals = [major * MILLISECOND for major, _ in positions]
            self._in_flight.add(self._read_to, len(entries))
            await hand_over(self._batches, Batch(0, 1, messages, arrivals, positions))
            fitting = _BATCH_BYTES * len(messages) // sum(map(len, messages))
            asked, count = count, max(min(fitting, 4 * count, _BATCH_MESSAGES), 1)
            if len(entries) < asked and sum(map(len, messages)) > _BUSY_BYTES:
                await self._let_gather()

    async def _let_gather(self) -> None:
        """Batches that queued for a busy engine would each be older than one read afterwards."""
        assert self._owner is not None
        await asyncio.sleep(max(_BUSY_PAUSE, self._owner.gathering))
        await self._owner.reach(self._read_to)

    async def _read_after(self, position: Offset, count: int) -> _Entries:
        major, minor = max(position, (0, 0))
        async with self._connection.guarded() as client:
            reply = await client.xread({keys.TICKS: f"{major}-{minor}"}, count, _BLOCK_MILLISECONDS)
            entries = cast(list[tuple[bytes, _Entries]], reply)[0][1] if reply else []
            kept = self._read_and_kept + len(entries)
            more = len(entries) == count
            self._unread = max(await client.xlen(keys.TICKS) - kept, 0) if more else 0
        if not self._unread:
            self._caught_up = time.monotonic()
        self._read_and_kept += len(entries)
        return entries


def _offset(entry: bytes) -> Offset:
    major, _, minor = entry.partition(b"-")
    return int(major), int(minor)
