"""The tick agent's work: a batch of raw messages becomes frames and fills. It keeps no state."""

from dataclasses import replace

from agents.messages.batches import Batch, Booking, ReducedBatch, RejectedInput
from agents.messages.control import Advance, Finish, Refused, decode_control
from agents.messages.fills import decode_fills, holds_fills
from agents.messages.packed import MAGIC as PACKED
from agents.messages.rejections import MOST_SAMPLES
from agents.messages.ticks import decode_ticks
from riskcore.books.changes import Positions, Sightings
from riskcore.feed.frames import Frame, reduce_ticks
from riskcore.markets.actions import CorporateAction, Correction
from riskcore.settings import EngineSettings
from riskcore.times import parse_duration

_BINARY = PACKED[0]  # the first byte of every message that is not JSON


class Reducer:
    def __init__(self, settings: EngineSettings) -> None:
        self._timing = settings.timing
        self._signed = settings.signed_symbols
        self._max_clock_skew = parse_duration(settings.feed.max_clock_skew)

    def reduce(self, batch: Batch) -> ReducedBatch:
        """Ticks are reduced only as far as the next message of another kind, to keep the order."""
        reduced = ReducedBatch(batch.source, batch.positions[0], batch.positions[-1], None, [])
        start = 0
        for index in _perhaps_not_ticks(batch.messages):
            message, arrival = batch.messages[index], batch.arrivals[index]
            control = decode_control(message)
            if control is None and not holds_fills(message):
                continue
            self._add_ticks(reduced, batch, start, index)
            start = index + 1
            match control:
                case Advance(watermark):
                    reduced.inputs.append(_of(batch, Frame(watermark=min(watermark, arrival))))
                case Finish(token):
                    reduced.inputs.append(_of(batch, Frame(finished_at=arrival)))
                    reduced.finishes.append(token)
                case Refused():
                    _add_refused(reduced, batch, index, control)
                case Positions() | CorporateAction() | Correction() | Sightings():
                    reduced.inputs.append(Booking([control], arrival))
                case None:
                    _add_fills(reduced, batch, index, self._signed)
        self._add_ticks(reduced, batch, start, len(batch.messages))
        stamps = (each.first for each in reduced.inputs if isinstance(each, Frame))
        return replace(reduced, arrival=next((stamp.arrival for stamp in stamps if stamp), None))

    def _add_ticks(self, reduced: ReducedBatch, batch: Batch, start: int, stop: int) -> None:
        if start == stop:
            return
        decoded = decode_ticks(
            batch.messages[start:stop],
            batch.arrivals[start:stop],
            self._max_clock_skew,
            self._signed,
        )
        frames = [reduce_ticks(ticks, self._timing, arrivals) for ticks, arrivals in decoded.runs]
        if decoded.rejected_counts:
            frames.append(Frame(rejected=decoded.rejected_counts))
        reduced.inputs.extend(_of(batch, frame) for frame in frames)
        for each in decoded.rejected:
            where = _where(batch, start + each.index, each.position)
            reduced.rejected.append(RejectedInput(where, each.reason, each.detail, each.text))


def _perhaps_not_ticks(messages: list[bytes]) -> list[int]:
    joined = b"".join(messages)  # one search is far quicker than one for each message
    if _BINARY not in joined and b'"book"' not in joined:
        return []
    return [
        index
        for index, message in enumerate(messages)
        if (_BINARY in message[:1] or b'"book"' in message) and not message.startswith(PACKED)
    ]


def _add_fills(reduced: ReducedBatch, batch: Batch, index: int, signed: frozenset[str]) -> None:
    fills = decode_fills(batch.messages[index], signed)
    reduced.inputs.append(Booking([*fills.valid], batch.arrivals[index], fills.rejected))
    reduced.rejected.extend(
        RejectedInput(_where(batch, index, bad.position), "bad_fill", bad.detail, bad.text)
        for bad in fills.bad
    )


def _add_refused(reduced: ReducedBatch, batch: Batch, index: int, refused: Refused) -> None:
    if refused.ticks:
        reduced.inputs.append(
            _of(batch, Frame(rejected={str(r): n for r, n in refused.ticks.items()}))
        )
    if refused.fills:
        reduced.inputs.append(Booking([], batch.arrivals[index], refused.fills))
    reduced.rejected.extend(
        RejectedInput(_where(batch, index, at), *sample)
        for at, sample in enumerate(refused.samples[:MOST_SAMPLES])
    )


def _of(batch: Batch, frame: Frame) -> Frame:
    return replace(frame, source=batch.source, sources=batch.sources)


def _where(batch: Batch, index: int, position: int) -> str:
    major, minor = batch.positions[index]
    return f"{batch.source}:{major}-{minor}:{position}"
