"""Windows and daily closes are most of the state, and a bar's close adds little to them.

So each block of instruments has a base, which is written seldom, and a tail of what came since.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.messages.arrays import Reference
from agents.storage.checkpoints.segments import SegmentWriter, resolved
from riskcore.arrays import Ints
from riskcore.factors.ragged import Ragged, extended
from riskcore.records import State

_BLOCK = 128  # instruments
# Bars. Blocks differ within this range, so that they do not all need a new base at once.
_SHORTEST_TAIL, _TAILS = 20, 20

Key = tuple[str, int]  # the name of the series, and the block's first instrument


@dataclass(slots=True)
class Base:
    appended: Ints
    edits: Ints
    stored: State | Reference  # its content, until that has been made a segment


@dataclass(frozen=True, slots=True)
class Block:
    base: Base
    tail: State
    lengths: Ints


class Bases:
    """Its methods that are given series run on the engine's thread."""

    def __init__(self) -> None:
        self._bases: dict[Key, Base] = {}

    def renew(self, name: str, series: Ragged, count: int, most: int) -> list[Base]:
        """New bases for up to so many of the blocks that need one."""
        stale = [
            first for first in range(0, count, _BLOCK) if self._is_stale(name, series, count, first)
        ]
        return [self._renew(name, series, count, first) for first in stale[:most]]

    def cut(self, name: str, series: Ragged, count: int) -> State:
        self.renew(name, series, count, count)
        blocks, lengths = [], series.lengths
        for first in range(0, count, _BLOCK):
            base, rows = self._bases[name, first], _rows(first, count)
            newest = np.minimum(series.appended[rows] - base.appended, lengths[rows])
            blocks.append(Block(base, series.cut(rows, newest), lengths[rows]))
        return {"series": name, "blocks": blocks}

    def keep_only(self, stored: Collection[bytes]) -> None:
        """Forget the bases whose segments Redis does not have."""
        self._bases = {
            key: base
            for key, base in self._bases.items()
            if isinstance(base.stored, Reference) and base.stored.name in stored
        }

    def restoring(self, state: State, segments: dict[bytes, bytes]) -> State:
        """A stored cut, as the engine takes it. Each block is unpacked only as it is needed."""

        def blocks() -> Iterator[State]:
            for number, stored in enumerate(state["blocks"]):
                base, rest = stored["base"], resolved(stored["rest"], segments)
                tail = rest["tail"]["lengths"]
                self._bases[state["series"], number * _BLOCK] = Base(-tail, 0 * tail, base)
                yield extended(resolved(base, segments), rest["tail"], rest["lengths"])
                del segments[base.name]

        return {"blocks": blocks()}

    def _is_stale(self, name: str, series: Ragged, count: int, first: int) -> bool:
        base, rows = self._bases.get((name, first)), slice(first, min(first + _BLOCK, count))
        if base is None or not np.array_equal(base.edits, series.edits[rows]):
            return True
        longest = _SHORTEST_TAIL + first // _BLOCK % _TAILS
        return bool((series.appended[rows] - base.appended).max() > longest)

    def _renew(self, name: str, series: Ragged, count: int, first: int) -> Base:
        rows = _rows(first, count)
        content = series.cut(rows, series.lengths[rows])
        # The name keeps two blocks with the same content from sharing a segment.
        base = Base(series.appended[rows], series.edits[rows], content | {"of": f"{name} {first}"})
        self._bases[name, first] = base
        return base


def store_base(base: Base, writer: SegmentWriter) -> Reference:
    if not isinstance(base.stored, Reference):
        base.stored = writer.whole(base.stored)
    return base.stored


def stored_cut(cut: Mapping[str, Any], writer: SegmentWriter) -> State:
    blocks = [
        {
            "base": store_base(each.base, writer),
            "rest": writer.whole({"tail": each.tail, "lengths": each.lengths}),
        }
        for each in cut["blocks"]
    ]
    return {"series": cut["series"], "blocks": blocks}


def _rows(first: int, count: int) -> Ints:
    return np.arange(first, min(first + _BLOCK, count))
