"""Pauses in the long work of a bar, in which checks are answered from the state before it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from riskcore.factors.instruments import Instruments
from riskcore.factors.models import InstrumentModels
from riskcore.factors.refits import GiveWay
from riskcore.scoring.periods import Periods

# An engine with fewer of both closes a bar in a few milliseconds.
_MANY_INSTRUMENTS, _MANY_BOOKS = 64, 16


class Pauses:
    """Questions read `instruments` and `periods`, which are copies while the real ones change."""

    def __init__(self, instruments: Instruments, periods: Sequence[Periods], books: int) -> None:
        self.give_way: GiveWay | None = None
        self.instruments, self.periods = self._real = instruments, periods
        self.stage = 0  # a view is of one stage only
        self.paused = False
        self._in_frame = False  # history closes bars too, while it is rewriting the past
        self._books = books

    @contextmanager
    def in_frame(self) -> Iterator[None]:
        self._in_frame = True
        try:
            yield
        finally:
            self._in_frame = False

    @contextmanager
    def allowed(self, closing: InstrumentModels | None = None) -> Iterator[GiveWay | None]:
        """For work that changes only the periods, and the models whose bar is `closing`."""
        instruments, periods = self._real
        large = len(instruments.marks) >= _MANY_INSTRUMENTS or self._books >= _MANY_BOOKS
        if self.give_way is None or not (large and self._in_frame):
            yield None
            return
        self.stage, self.paused = self.stage + 1, True
        try:
            if closing:
                closing.windows.make_room(self.give_way)
                self.instruments = instruments.frozen()
            self.periods = [each.frozen(self.instruments) for each in periods]
            self.stage += 1
            yield self.give_way
        finally:
            self.instruments, self.periods = self._real
            self.stage, self.paused = self.stage + 1, False
