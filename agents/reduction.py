"""The tick agent's work: a batch of raw messages becomes a parcel of frames. It keeps no state."""

from dataclasses import replace

from agents.messages.control import MAGIC, Advance, Finish, decode_control
from agents.messages.ticks import decode_ticks
from agents.parcels import Batch, Parcel, RejectedTick
from riskcore.engine.frames import Frame, reduce_ticks
from riskcore.engine.settings import EngineSettings
from riskcore.times import parse_duration


class Reducer:
    def __init__(self, settings: EngineSettings) -> None:
        self._timing = settings.timing
        self._max_clock_skew = parse_duration(settings.feed.max_clock_skew)

    def reduce(self, batch: Batch) -> Parcel:
        parcel = Parcel(batch.source, batch.positions[0], batch.positions[-1], None, [])
        start = 0
        for index in [i for i, message in enumerate(batch.messages) if message.startswith(MAGIC)]:
            if (control := decode_control(batch.messages[index])) is None:
                continue
            self._add_ticks(parcel, batch, start, index)
            start, arrival = index + 1, batch.arrivals[index]
            match control:
                case Advance(watermark):
                    parcel.inputs.append(Frame(watermark=min(watermark, arrival)))
                case Finish(token):
                    parcel.inputs.append(Frame(finished_at=arrival))
                    parcel.finishes.append(token)
        self._add_ticks(parcel, batch, start, len(batch.messages))
        return replace(
            parcel,
            arrival=next((frame.first.arrival for frame in parcel.inputs if frame.first), None),
            inputs=[replace(f, source=batch.source, sources=batch.sources) for f in parcel.inputs],
        )

    def _add_ticks(self, parcel: Parcel, batch: Batch, start: int, stop: int) -> None:
        if start == stop:
            return
        decoded = decode_ticks(
            batch.messages[start:stop], batch.arrivals[start:stop], self._max_clock_skew
        )
        parcel.inputs.extend(
            reduce_ticks(ticks, self._timing, arrivals) for ticks, arrivals in decoded.runs
        )
        if decoded.rejected_counts:
            parcel.inputs.append(Frame(rejected=decoded.rejected_counts))
        for each in decoded.rejected:
            major, minor = batch.positions[start + each.index]
            where = f"{batch.source}:{major}-{minor}:{each.position}"
            parcel.rejected.append(RejectedTick(where, each.reason, each.detail, each.text))
