"""From what a source hands over to valid ticks and fills, in our names and units."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import msgspec
import numpy as np

from agents.messages.fills import decode_fills
from agents.messages.ticks import decode_ticks
from monitor.sources.base.items import Bad, Fill, Item, Message, Tick
from monitor.sources.base.settings import SourceSettings
from monitor.sources.base.source import Gives
from riskcore.feed.ticks import Ticks
from riskcore.settings import EngineSettings
from riskcore.times import parse_duration

_UNWRITABLE = (TypeError, ValueError, OverflowError, RecursionError)
_encode = msgspec.json.Encoder(enc_hook=float).encode  # NumPy's numbers are no floats


class Refusal(NamedTuple):
    reason: str
    detail: str
    raw: object


@dataclass(slots=True)
class Translated:
    ticks: list[Ticks] = field(default_factory=list)
    fills: list[Fill] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)  # some of them
    refused: dict[str, int] = field(default_factory=dict)  # all, by reason
    refused_since_fill: int = 0

    def refuse(self, reason: str, detail: str, raw: object) -> None:
        self.refusals.append(Refusal(reason, detail, raw))
        self.refused[reason] = self.refused.get(reason, 0) + 1
        self.refused_since_fill += 1


@dataclass(frozen=True, slots=True)
class Translator:
    own: SourceSettings
    settings: EngineSettings
    names: Mapping[str, str]  # from the vendor's to ours
    scale_of: Callable[[str], float]

    def translate(self, items: Sequence[Item], gives: Gives) -> Translated:
        into, ticks, raws = Translated(), list[Tick](), list[object]()
        wanted = Tick if gives == "ticks" else Fill
        for item in items:
            raw: Any = item
            records: Sequence[Any] = (item,)
            if type(item) is Message:
                raw, records = item.raw, item.records
            for record in records:
                if type(record) is wanted is Tick:
                    ticks.append(record)
                    raws.append(raw)
                elif type(record) is Fill and wanted is Fill:
                    self._add_fill(into, record, raw)
                elif type(record) is Bad:
                    reason = record.reason if gives == "ticks" else "bad_fill"
                    into.refuse(reason, record.detail, raw)
                elif type(record) is Ticks and gives == "ticks":
                    self._add_ticks(into, ticks, raws)
                    into.ticks.append(self.columns(record))
                    ticks, raws = [], []
                else:
                    detail = f"`{gives}` yielded a {type(record).__name__}, not a {wanted.__name__}"
                    into.refuse("bad_json" if gives == "ticks" else "bad_fill", detail, raw)
        self._add_ticks(into, ticks, raws)
        return into

    def columns(self, ticks: Ticks) -> Ticks:
        return self._scaled(replace(ticks, symbols=tuple(map(self._ours, ticks.symbols))))

    def _ours(self, symbol: str) -> str:
        return self.names.get(symbol, symbol) if type(symbol) is str else symbol

    def _scaled(self, ticks: Ticks) -> Ticks:
        scales = np.array([self.scale_of(symbol) for symbol in ticks.symbols])
        if (scales == 1).all():
            return ticks
        return replace(ticks, prices=_times(ticks.prices, scales[ticks.codes]))

    def _add_ticks(self, into: Translated, ticks: list[Tick], raws: list[object]) -> None:
        """They pass the checks of any other tick, each as a message of its own."""
        if not ticks:
            return
        if self.names:
            ticks = [Tick(self._ours(t.symbol), t.timestamp, t.price, t.bid, t.ask) for t in ticks]
        try:
            messages = list(map(_encode, ticks))
        except _UNWRITABLE:
            messages = list(map(_encoded, ticks))
        skew, signed = (
            parse_duration(self.settings.feed.max_clock_skew),
            self.settings.signed_symbols,
        )
        decoded = decode_ticks(messages, [time.time_ns()] * len(messages), skew, signed)
        into.ticks += [self._scaled(run) for run, _ in decoded.runs if len(run)]
        into.refusals += [Refusal(e.reason, e.detail, raws[e.index]) for e in decoded.rejected]
        for reason, count in decoded.rejected_counts.items():
            into.refused[reason] = into.refused.get(reason, 0) + count

    def _add_fill(self, into: Translated, fill: Fill, raw: object) -> None:
        own, prefix = self.own, self.own.id_prefix or ""
        ours = msgspec.structs.replace(
            fill,
            id=f"{prefix}{fill.id}" if type(fill.id) in (str, int) else fill.id,
            book=own.book or own.books.get(str(fill.book), fill.book),
            cancels=None if fill.cancels is None else f"{prefix}{fill.cancels}",
        )
        if isinstance(fill.symbol, str):
            ours.symbol = self._ours(fill.symbol)
        decoded = decode_fills(_encoded(ours), self.settings.signed_symbols)
        if not decoded.valid:
            into.refuse("bad_fill", decoded.bad[0].detail, raw)
        elif (valid := decoded.valid[0]).book not in self.settings.books:
            advice = "name its book in `books`, or pass it over with `where`"
            into.refuse("bad_fill", f"there is no book named {valid.book!r}; {advice}", raw)
        else:
            if valid.symbol:
                ours.price = float(_times(valid.price, self.scale_of(valid.symbol)))
                ours.quantity = valid.quantity
            into.fills.append(ours)
            into.refused_since_fill = 0


def shown(raw: object) -> str:
    """A vendor's message as text."""
    if isinstance(raw, bytes):
        return raw.decode(errors="backslashreplace")
    if isinstance(raw, str):
        return raw.encode(errors="backslashreplace").decode()
    try:
        return msgspec.json.encode(raw, enc_hook=repr).decode()
    except _UNWRITABLE:
        return f"a {type(raw).__name__} that cannot be shown"


def _encoded(record: Tick | Fill) -> bytes:
    try:
        return _encode(record)
    except _UNWRITABLE:
        return b"null"


def _times(prices: Any, scales: Any) -> Any:
    """To divide by 100 gives the nearest pounds, and to multiply by 0.01 may not."""
    return prices / (1 / scales)
