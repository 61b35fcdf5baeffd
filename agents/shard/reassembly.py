"""Putting together the reduced batches that were too large for one message."""

from collections.abc import Iterable

from agents.messages.batches import Piece, ReducedBatch
from agents.messages.frames import decode_frame


class Reassembly:
    """Pieces of several batches interleave, repeat after a crash, and outlast a checkpoint."""

    def __init__(self, pieces: Iterable[Piece]) -> None:
        self.pieces = list(pieces)

    def whole(self, item: ReducedBatch | Piece) -> ReducedBatch | None:
        """The batch that this is, or completes."""
        while isinstance(item, Piece):  # a piece that proved too large was divided again
            self.pieces.append(item)
            found = {each.index: each.data for each in self.pieces if each.of == item.of}
            if len(found) < item.count:
                return None
            self.pieces = [each for each in self.pieces if each.of != item.of]
            message = b"".join(found[index] for index in range(item.count))
            item = decode_frame(message, f"the pieces of source {item.source}")
        return item

    def forget_up_to(self, applied: ReducedBatch) -> None:
        """A writer that crashed leaves pieces that will never be complete."""
        self.pieces = [
            each
            for each in self.pieces
            if each.source != applied.source or each.last > applied.last
        ]
