"""Whether a server that the monitor needs is answering, and since when."""

import asyncio
import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from agents.errors import KnownOutageError, UnavailableError

_log = logging.getLogger(__name__)
_RELAPSE_SECONDS = 10  # the same trouble again within this time is no news


class Dependency:
    def __init__(self, name: str) -> None:
        self.name = name
        self.problem: str | None = None
        self.up_since = time.time_ns()
        self._has_answered = self._logged = False
        self._last_failure = "", -math.inf

    def failed(self, cause: object) -> UnavailableError:
        """It is away."""
        problem, known = f"{self.name} is not available: {cause}", self.problem is not None
        last, when = self._last_failure
        # A server that was never there ends the start-up, which reports it.
        relapse = problem == last and time.monotonic() - when < _RELAPSE_SECONDS
        if not known and self._has_answered and not relapse:
            _log.warning("%s", problem)
            self._logged = True
        if not known:
            self._last_failure = problem, time.monotonic()
        self.problem = problem
        return KnownOutageError(problem) if known else UnavailableError(problem)

    def hindered(self, problem: str) -> UnavailableError:
        """Something has failed that need not mean that it is away."""
        return KnownOutageError(problem) if self.problem else UnavailableError(problem)

    def answered(self) -> None:
        if self.problem is not None:
            if self._logged:
                _log.info("%s is answering again", self.name)
            self.problem, self.up_since, self._logged = None, time.time_ns(), False
        self._has_answered = True


@contextmanager
def honouring_cancellation() -> Iterator[None]:
    """Raise a cancellation that the block swallowed, for want of which a stop would hang.

    Before Python 3.12, `asyncio.wait_for` drops one that arrives as its work ends, and both the
    Redis and the Kafka client use it.
    """
    task = asyncio.current_task()
    assert task is not None
    before = task.cancelling()
    try:
        yield
    finally:
        if task.cancelling() > before:
            raise asyncio.CancelledError
