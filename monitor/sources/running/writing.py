"""Writing a source's records to the input log, and only then its position.

After a crash in between they are read again, and a fill's id keeps it from applying twice.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import Any

import msgspec

from agents.faults import until_available
from agents.messages import fills
from agents.messages.control import Refused, encode_control
from agents.messages.packed import pack_ticks
from agents.messages.rejections import REASONS
from agents.storage.changes import Author
from agents.worker.assembly import Worker
from agents.worker.gateway import Gateway
from monitor.errors import printable
from monitor.sources.base.items import Item, Message
from monitor.sources.base.source import Gives
from monitor.sources.running.configured import Configured
from monitor.sources.running.store import SourceStore
from monitor.sources.running.translation import Translated, Translator, shown
from riskcore.feed.ticks import Ticks

_log = logging.getLogger(__name__)
_TICKS_AT_ONCE, _FILLS_AT_ONCE = 20_000, 500
_SAMPLES_AT_ONCE = 10
_QUIET_SECONDS, _WARNINGS = 60.0, {"ticks": 1, "fills": 100}  # lines in the log, in that time
_POSITION_SECONDS = 1.0  # between positions of ticks, whose repeats do no harm


class Writer:
    def __init__(
        self,
        source: Configured,
        gives: Gives,
        worker: Worker,
        store: SourceStore,
        translator: Callable[[], Translator],
    ) -> None:
        self.written = self.rejected = self.bad_in_a_row = 0
        self.last_rejection: str | None = None
        self.last_was_rejected = False
        self.symbols: set[str] = set()  # that it has priced
        self.on_holdings: Callable[[dict[str, float]], None] = lambda holdings: None
        self.before_logging: Callable[[Ticks], Awaitable[None]] | None = None
        self._source, self._gives, self._worker = source, gives, worker
        self._store, self._translator = store, translator
        self._position: Any = None
        self._stored, self._stored_at = b"null", 0.0
        self._warned_at, self._warnings = -_QUIET_SECONDS, 0

    async def resume(self) -> None:
        """Tell the source where to go on. A source with both kinds has its fills' position."""
        if self._position is None:
            self._position = await until_available(partial(self._store.read, self._gives))
        if self._gives == "fills" or "fills" not in self._source.source.gives:
            self._source.source.position = self._position

    async def write(self, items: Sequence[Item]) -> bool:
        """Return whether any tick or fill was among them."""
        translated, before = self._translator().translate(items, self._gives), self.written
        for ticks in translated.ticks:
            if self.before_logging:
                await self.before_logging(ticks)
            if len(self.symbols) < 2 * self._worker.settings.feed.max_symbols:
                self.symbols.update(ticks.symbols)
            for start in range(0, len(ticks), _TICKS_AT_ONCE):
                while self._worker.transport.backlogged:  # noqa: ASYNC110
                    await asyncio.sleep(0.02)
                await self._append(pack_ticks(ticks[start : start + _TICKS_AT_ONCE]))
            self.written += len(ticks)
        for start in range(0, len(translated.fills), _FILLS_AT_ONCE):
            some = translated.fills[start : start + _FILLS_AT_ONCE]
            await self._append(fills.MAGIC + msgspec.json.encode(some))
            await self._audit([each for each in some if each.cancels is not None])
            self.written += len(some)
        if translated.refused:
            await self._refuse(translated)
        if self._gives == "fills":
            carried = 0 if translated.fills else self.bad_in_a_row
            self.bad_in_a_row = carried + translated.refused_since_fill
        if self.written > before or translated.refused:
            self.last_was_rejected = self.written == before
        await self._note([item for item in items if type(item) is Message])
        return self.written > before

    async def _append(self, message: bytes) -> None:
        await until_available(partial(self._worker.transport.append, message))

    async def _audit(self, cancelling: list[fills.FillMessage]) -> None:
        if cancelling:
            signed = self._worker.settings.signed_symbols
            author = Author(f"source {self._source.name}")
            valid = fills.decode_fills(msgspec.json.encode(cancelling), signed).valid
            sent = [(fill, author) for fill in valid]
            await until_available(partial(Gateway(self._worker).audit_cancellations, sent))

    async def _refuse(self, translated: Translated) -> None:
        name, hidden = self._source.name, self._source.hidden
        samples = [
            (reason, f"source {name}: {printable(hidden(detail, 300))}", hidden(shown(raw), 1024))
            for reason, detail, raw in translated.refusals[-_SAMPLES_AT_ONCE:]
        ]
        counts: dict[Any, int] = {}
        for reason, count in translated.refused.items() if self._gives == "ticks" else ():
            known = reason if reason in REASONS else "bad_json"
            counts[known] = counts.get(known, 0) + count
        total = sum(translated.refused.values())
        await self._append(encode_control(Refused(counts, 0 if counts else total, samples)))
        self.rejected += total
        self.last_rejection = samples[-1][1].removeprefix(f"source {name}: ")
        if time.monotonic() - self._warned_at >= _QUIET_SECONDS:
            self._warned_at, self._warnings = time.monotonic(), 0
        for _, detail, text in samples[: _WARNINGS[self._gives] - self._warnings]:
            self._warnings += 1
            _log.warning("%s; rejected %s", detail, printable(text[:200]))

    async def _note(self, messages: list[Message]) -> None:
        if self._gives == "fills":
            for holdings in (each.holdings for each in messages if each.holdings is not None):
                self.on_holdings(holdings)
        position = next((m.position for m in reversed(messages) if m.position is not None), None)
        if position is None:
            return
        self._position = position
        # If the mapping is at fault, a restart with a better one reads those fills again.
        if self.bad_in_a_row:
            return
        due = self._gives == "fills" or time.monotonic() - self._stored_at >= _POSITION_SECONDS
        if due and (data := msgspec.json.encode(position)) != self._stored:
            await until_available(partial(self._store.write, self._gives, data))
            self._stored, self._stored_at = data, time.monotonic()
