"""A worker's background tasks. One that a server fails goes on trying, and shows its fault. The
first to end in any other way stops the worker."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from contextlib import contextmanager
from typing import Any

from agents.errors import FencedError
from agents.faults import Faults


class Supervisor:
    def __init__(self) -> None:
        self.failure: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()
        self.faults = Faults()
        self._failed_task: str | None = None
        self._tasks: set[asyncio.Task[None]] = set()

    @property
    def failing(self) -> dict[str, bool]:
        """For each task, whether it has a lasting fault or has stopped the worker."""
        return self.faults.by_task | ({self._failed_task: True} if self._failed_task else {})

    def keep(
        self, name: str, work: Callable[[], Awaitable[None]], stops_input: bool = False
    ) -> None:
        """Start work that must never end."""
        self.start(self.unending(name, work, stops_input))

    async def unending(
        self, name: str, work: Callable[[], Awaitable[None]], stops_input: bool = False
    ) -> None:
        with self.task(name, stops_input):
            await work()
            raise RuntimeError(f"{name} has ended")

    @contextmanager
    def task(self, name: str, stops_input: bool = False) -> Iterator[None]:
        """Give the block a fault of its own. Its errors, but for a lost shard, stop the worker."""
        running = asyncio.current_task()
        assert running is not None
        try:
            with self.faults.of_task(name, stops_input):
                yield
        except asyncio.CancelledError:
            if not running.cancelling():  # it leaked from something that the task waited for
                self.fail(RuntimeError(f"{name} was cancelled, though nothing stopped it"), name)
            raise
        except Exception as error:
            if not isinstance(error, FencedError):
                self.fail(error, name)
            raise

    def start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._task_ended)
        return task

    def fail(self, error: BaseException, task: str | None = None) -> None:
        """Stop the worker, without a checkpoint: the input stays in the log."""
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        if not self.failure.done():
            self._failed_task = task
            self.failure.set_result(error)

    @contextmanager
    def fatal_errors(self, name: str) -> Iterator[None]:
        """For an agent. Faust would skip its batch and restart it, and so lose input in silence."""
        try:
            with self.faults.of_task(name, stops_input=True):
                yield
        except Exception as error:
            self.fail(error, name)

    async def cancel_all(self) -> None:
        await cancel(*self._tasks)

    def _task_ended(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self.fail(error)


async def cancel(*tasks: asyncio.Task[None]) -> None:
    pending = set(tasks)
    while pending:  # a library may swallow a cancellation that meets one of its own timeouts
        for task in pending:
            task.cancel()
        _, pending = await asyncio.wait(pending, timeout=0.1)
