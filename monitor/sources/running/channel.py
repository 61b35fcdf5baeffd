"""One connection of a source, for its ticks or its fills: read, logged, watched and made anew."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import aclosing, suppress
from typing import Any, Protocol, cast

from agents.messages.source_status import SourceState
from agents.supervisor import cancel
from monitor.errors import printable
from monitor.sources.base.items import Item, Message
from monitor.sources.base.source import Gives, SourceError
from monitor.sources.running.configured import Configured
from monitor.sources.running.translation import shown
from monitor.sources.running.trouble import Trouble
from monitor.sources.running.writing import Writer
from riskcore.feed.ticks import Ticks
from riskcore.times import SECOND, format_duration

_log = logging.getLogger(__name__)
_MOST_WAITING = 20_000  # records, or pieces of 256 bytes; with more the source is not read
_GATHERING, _WATCHING = 0.005, 0.25  # seconds between writes, at the least and at the most
_BRIEF_SECONDS = 3.0  # a connection that is back this soon has lost too few ticks to matter
_STEADY_SECONDS = 10.0  # one that lasts this long starts the backoff afresh
_MOST_BAD_FILLS = 10  # in a row


class Plan(Protocol):
    """What the rest of the source's run tells a channel."""

    async def before_connecting(self, gives: Gives) -> None:
        """Set the source's symbols. May raise SourceError."""

    def is_outdated(self, gives: Gives) -> bool:
        """Whether it should now follow other symbols."""

    def patience(self, gives: Gives) -> int | None:
        """How long a silence may last just now, or None while none of its markets is open."""


class Channel:
    def __init__(
        self,
        source: Configured,
        gives: Gives,
        writer: Writer,
        plan: Plan,
        changed: Callable[[], None],
    ) -> None:
        self.gives = gives
        self.state: SourceState = "connecting"
        self.problem: str | None = None
        self.down_at: int | None = None
        self.reconnections = 0
        self.writer = writer
        self._source, self._plan, self._changed = source, plan, changed
        self._trouble = Trouble(source)
        self._waiting: list[Item] = []
        self._weight = 0
        self._arrived, self._taken = asyncio.Event(), asyncio.Event()
        self._up_at: float | None = None
        self._lapse: asyncio.TimerHandle | None = None

    async def run(self) -> None:
        try:
            while True:
                if (error := await self._connection()) is None:
                    continue
                self.reconnections += 1
                if self._up_at and time.monotonic() - self._up_at >= _STEADY_SECONDS:
                    self._trouble.over()
                self._fail(self._trouble.explain(error), isinstance(error, _SilenceError))
                await asyncio.sleep(self._trouble.pause(error))
        finally:
            if self._lapse:
                self._lapse.cancel()

    async def _connection(self) -> BaseException | None:
        """Return why it was lost, or None if it is to follow other symbols."""
        try:
            await self._plan.before_connecting(self.gives)
        except SourceError as error:
            return error
        await self.writer.resume()
        reader = asyncio.create_task(self._read())
        reader.add_done_callback(lambda _: self._arrived.set())
        try:
            return await self._write(reader)
        finally:
            await cancel(reader)
            self._waiting, self._weight = [], 0  # its position is before these

    async def _read(self) -> None:
        items = getattr(self._source.source, self.gives)()
        async with aclosing(items):
            async for item in items:
                self._waiting.append(item)
                self._weight += _weight(item)
                self._arrived.set()
                if self._weight >= _MOST_WAITING:
                    self._taken.clear()
                    await self._taken.wait()

    async def _write(self, reader: asyncio.Task[None]) -> BaseException | None:
        heard, last, answered = time.monotonic(), cast(Item | None, None), False
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_WATCHING):
                    await self._arrived.wait()
            ended, items, self._waiting, self._weight = reader.done(), self._waiting, [], 0
            self._arrived.clear()
            self._taken.set()
            started, patience = time.monotonic(), self._plan.patience(self.gives)
            delivered = await self.writer.write(items) if items else False
            heard += time.monotonic() - started  # a wait for the log is not the vendor's silence
            answered |= bool(items)
            last = next((e for e in reversed(items) if getattr(e, "raw", e) is not None), last)
            if self.gives == "fills" and items:
                heard = time.monotonic()
                self._judge_fills(items[-1], ended)
            elif delivered or (patience is None and answered):
                heard = time.monotonic()
                self._rise(ended)
            if ended:
                lost = None if reader.cancelled() else reader.exception()
                return lost or SourceError("its connection has ended" + self._last_words(last))
            if self._plan.is_outdated(self.gives) and not self._waiting:
                return None
            patience = patience or (None if answered else 60 * SECOND)
            if patience and (time.monotonic() - heard) * SECOND > patience and not self._waiting:
                lacking = "tick" if self.gives == "ticks" else "sign of life"
                silence = f"it is silent, with no {lacking} for {format_duration(patience)}"
                return _SilenceError(silence + self._last_words(last))
            await asyncio.sleep(_GATHERING)

    def _judge_fills(self, newest: Item, ended: bool) -> None:
        if self.writer.bad_in_a_row >= _MOST_BAD_FILLS:
            cause = f"its last {_MOST_BAD_FILLS} fills or more were rejected"
            self._set("down", f"{cause}: {self.writer.last_rejection}")
        elif isinstance(newest, Message) and newest.behind:
            self._set("connecting", "it has yet to read them all")
        else:
            self._rise(ended)

    def _last_words(self, last: Item | None) -> str:
        """A feed often says what is wrong in a message that is no tick."""
        if not isinstance(last, Message) or not (last.passed or self.writer.last_was_rejected):
            return ""
        text = printable(self._source.hidden(shown(last.raw), 200))
        return f"; its last message was {text} ({last.passed or self.writer.last_rejection})"

    def _rise(self, ended: bool) -> None:
        if self.state != "up" and not (ended and self.gives == "fills"):
            if self.state == "down":
                _log.info("source %s delivers %s again", self._source.name, self.gives)
            self._up_at = time.monotonic()
            self._set("up", None)

    def _fail(self, cause: str, at_once: bool) -> None:
        was_up, self._up_at = self.state == "up", None
        if (was_up or self._lapse) and not at_once:
            lapse, self._lapse = self._lapse, None
            self._set("connecting", cause)
            self._lapse = lapse or asyncio.get_running_loop().call_later(
                _BRIEF_SECONDS, lambda: self._set("down", self.problem)
            )
        else:
            self._set("down", cause)

    def _set(self, state: SourceState, problem: str | None) -> None:
        if self._lapse:
            self._lapse.cancel()
            self._lapse = None
        if (state, problem) != (self.state, self.problem):
            self.state, self.problem = state, problem
            self.down_at = (self.down_at or time.time_ns()) if state == "down" else None
            self._changed()


class _SilenceError(SourceError):
    pass


def _weight(item: Any) -> int:
    if type(item) is Message:
        size = len(item.raw) >> 8 if type(item.raw) in (str, bytes) else 0  # type: ignore[arg-type]
        return (len(item.records) or 1) + size
    return len(item) if type(item) is Ticks else 1
