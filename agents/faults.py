"""Trying again without hiding it: a background task's failures become a fault once they last.

Each task has its fault in its context, so a retry loop need not know which task it serves.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from agents.errors import KnownOutageError, UnavailableError

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")
_RETRY_SECONDS = 0.25
_LASTING_SECONDS, _LASTING_FAILURES = 2.0, 3


class Fault:
    """One task's. While it `stops_input`, the figures may lack ticks or fills."""

    def __init__(self, task: str, stops_input: bool, siblings: "list[Fault]") -> None:
        self.task = task
        self.stops_input = stops_input
        self.problem: str | None = None
        self._siblings = siblings
        self._failures, self._since = 0, 0.0

    def failed(self, error: UnavailableError) -> None:
        if isinstance(error, KnownOutageError):
            return
        self._failures += 1
        self._since = self._since if self._failures > 1 else time.monotonic()
        lasted = time.monotonic() - self._since >= _LASTING_SECONDS
        if self.problem or (lasted and self._failures >= _LASTING_FAILURES):
            self.begin(str(error))

    def begin(self, cause: str) -> None:
        """Show a cause that has lasted."""
        problem = f"{self.task} is failing: {cause}"
        if not self._is_shown():
            _log.error("%s", problem)
        self.problem = problem

    def succeeded(self) -> None:
        was, self.problem, self._failures = self.problem, None, 0
        if was and not self._is_shown():
            _log.info("%s works again", self.task)

    def _is_shown(self) -> bool:
        """Every shard has a task of the same name, and one line speaks for them all."""
        return any(each.problem and each.task == self.task for each in self._siblings)


class Faults:
    def __init__(self) -> None:
        self._all: list[Fault] = []

    @property
    def problems(self) -> list[str]:
        return list(dict.fromkeys(each.problem for each in self._all if each.problem))

    @property
    def input_problem(self) -> str | None:
        faults = list(self._all)  # the engine's thread asks too
        return next((each.problem for each in faults if each.problem and each.stops_input), None)

    @property
    def by_task(self) -> dict[str, bool]:
        faults = list(self._all)
        failing = {each.task for each in faults if each.problem}
        return {each.task: each.task in failing for each in faults}

    @contextmanager
    def of_task(self, task: str, stops_input: bool) -> Iterator[None]:
        fault = Fault(task, stops_input, self._all)
        self._all.append(fault)
        outer = _current.get()
        _current.set(fault)
        try:
            yield
        finally:
            _current.set(outer)
            self._all.remove(fault)


_current: ContextVar[Fault | None] = ContextVar("fault", default=None)


def own_fault() -> Fault:
    """The running task's. Outside a worker, as in `tailwatch feed`, it is only logged."""
    if (fault := _current.get()) is None:
        siblings: list[Fault] = []
        siblings.append(fault := Fault("sending", False, siblings))
        _current.set(fault)
    return fault


@contextmanager
def tolerated() -> Iterator[None]:
    """For one round of work that a later round repeats."""
    try:
        yield
    except UnavailableError as error:
        own_fault().failed(error)
    else:
        own_fault().succeeded()


async def until_available(attempt: Callable[[], Awaitable[_Result]]) -> _Result:
    """Try again for as long as a server is away, or refuses."""
    while True:
        with tolerated():
            return await attempt()
        await asyncio.sleep(_RETRY_SECONDS)
