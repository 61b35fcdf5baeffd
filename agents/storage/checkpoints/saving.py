"""Between an engine's state, and a manifest with its segments."""

from collections.abc import Iterator

import msgspec

from agents.messages.arrays import Reference
from agents.storage.checkpoints.blocks import Bases, stored_cut
from agents.storage.checkpoints.manifest import Checkpoint
from agents.storage.checkpoints.segments import Apart, SegmentWriter, resolved
from riskcore.records import State


def divide(checkpoint: Checkpoint) -> tuple[Checkpoint, dict[bytes, bytes]]:
    """The manifest, and its segments but for the bases that have been stored already."""
    writer, bases = SegmentWriter(), list[Reference]()
    for models, kind in _cuts(checkpoint.engine):
        models[kind] = stored_cut(models[kind], writer)
        bases += [block["base"] for block in models[kind]["blocks"]]
    engine = {key: writer.divided(Apart(value)) for key, value in checkpoint.engine.items()}
    names = sorted({*writer.segments, *(each.name for each in bases)})
    return msgspec.structs.replace(checkpoint, engine=engine, segments=names), writer.segments


def joined(checkpoint: Checkpoint, segments: dict[bytes, bytes], bases: Bases) -> State:
    """The engine's state. Restoring it uses up the segments, and tells `bases` what is stored."""
    state: State = resolved(checkpoint.engine, segments)
    for models, kind in _cuts(state):
        models[kind] = bases.restoring(models[kind], segments)
    return state


def _cuts(state: State) -> Iterator[tuple[State, str]]:
    for models in state["models"].values():
        for kind in ("windows", "closes"):
            if "blocks" in (models.get(kind) or {}):
                yield models, kind
