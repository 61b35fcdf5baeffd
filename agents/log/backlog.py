"""Input that is in a log and not yet applied."""

import time
from collections import deque
from collections.abc import Callable

from agents.messages.batches import Offset

MOST_SECONDS_BEHIND = 5


class Backlog:
    """Amounts of input at known positions, forgotten once `applied` has passed them."""

    def __init__(self, applied: Callable[[], Offset]) -> None:
        self._applied = applied
        self._entries: deque[tuple[Offset, int, float]] = deque()
        self._total = 0

    def add(self, position: Offset, amount: int) -> None:
        self._forget()
        if not amount and self._entries and position <= self._entries[-1][0]:
            return  # or a log that is stuck would fill this up
        self._total += amount
        self._entries.append((position, amount, time.monotonic()))

    @property
    def total(self) -> int:
        self._forget()
        return self._total

    @property
    def overdue(self) -> bool:
        self._forget()
        return bool(self._entries) and time.monotonic() - self._entries[0][2] > MOST_SECONDS_BEHIND

    def _forget(self) -> None:
        applied = self._applied()
        while self._entries and self._entries[0][0] <= applied:
            self._total -= self._entries.popleft()[1]
